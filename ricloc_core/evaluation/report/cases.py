"""The report's section with the worst images, each beside the references that should have localized it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ricloc_core.evaluation.plots import thumbnail
from ricloc_core.evaluation.report.causes import FAR_OFF, INEXACT, cause_of, explain
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.report.route import Route, floor_of
from ricloc_core.evaluation.rows import Row, on_wrong_floor, pose_in
from ricloc_core.evaluation.thresholds import REFERENCES_PER_CASE, WORST_CASE_COUNT
from ricloc_core.map_store.store import Map
from ricloc_core.pose import Pose, angles_between
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

CASE_PICTURE_WIDTH = 400
"""Pixels. It is wider than a picture's place on the page, so that the reader can zoom in."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The pixels of one of the worst images."""

    image: Array
    retrieved: Sequence[PosedImage] = ()
    """The references that retrieval finds for it. They are shown if its row has no ground truth and no references."""


@dataclass(frozen=True)
class _ShownReference:
    name: str
    picture: bytes
    role: str
    from_truth: tuple[float, float] | None
    """Metres and degrees from the query's true pose."""


@dataclass(frozen=True)
class _Case:
    row: Row
    title: str
    on_wrong_floor: bool
    stretch: int | None
    """The number of the listed stretch that it belongs to."""
    seconds: float | None
    picture: bytes | None
    references: Sequence[_ShownReference]


def worst_cases(rows: Sequence[Row]) -> list[Row]:
    """The rows to show, worst first: poses that are far off, inexact poses, then rejections deep in a long stretch.

    Neighbouring images show the same thing, so the choice is spread out. It takes the worst row of each cause, then
    the worst of each stretch, and only then the worst of the rest.
    """
    route = Route(rows)
    rows, stretches = route.rows, route.stretches()
    stretch_of = {id(row): own.steps for own in stretches for row in own.rows}
    depths = {id(row): min(n + 1, len(own.rows) - n) for own in stretches for n, row in enumerate(own.rows)}

    def badness(row: Row) -> tuple[float, ...]:
        cause, depth = cause_of(row), 0 if row["accepted"] else depths.get(id(row), 0)
        return cause == FAR_OFF, cause == INEXACT, bool(cause), depth, row["error_m"] or 0, row["sigma_joint"] or 0

    ranked = sorted(rows, key=badness, reverse=True)
    failed = [row for row in ranked if cause_of(row)][::-1]
    of_causes = {cause_of(row): row for row in failed}.values()
    of_stretches = {stretch_of[id(row)]: row for row in failed if id(row) in stretch_of}.values()
    chosen = {
        id(row): row for own in (of_causes, of_stretches, ranked) for row in sorted(own, key=badness, reverse=True)
    }
    return sorted(list(chosen.values())[:WORST_CASE_COUNT], key=badness, reverse=True)


def nearest_references(stored: Map, pose: Pose, count: int, floor: str | None) -> list[PosedImage]:
    """Nearest first. A rotation counts as the distance that it moves the view at the scene's depth."""
    rotations = np.array([reference.map_from_camera.rotation for reference in stored.references])
    apart = np.linalg.norm(stored.centers - pose.translation, axis=1)
    apart = apart + stored.manifest.scene_depth * angles_between(rotations, pose.rotation)
    order = np.argsort(apart)
    return [stored.references[row] for row in order[stored.floors.mask(floor)[order]][:count]]


def cases_section(route: Route, stored: Map, samples: Mapping[str, Sample]) -> Section:
    numbers = {id(row): number for number, stretch in enumerate(route.stretches(), 1) for row in stretch.rows}
    times = {id(row): time for row, time in zip(route.rows, route.times, strict=True)}
    worst, cases = worst_cases(route.rows), []
    for row in worst:
        cause, sample = cause_of(row), samples.get(row["name"])
        case = _Case(
            row=row,
            title=explain(cause)[0] if cause else "Accepted",
            on_wrong_floor=on_wrong_floor(row),
            stretch=numbers.get(id(row)),
            seconds=times[id(row)] if route.timed else None,
            picture=thumbnail(sample.image, CASE_PICTURE_WIDTH) if sample else None,
            references=_references_to_show(row, stored, sample),
        )
        cases.append(case)
    return Section("cases.html", {"cases": cases, "any_failed": any(map(cause_of, worst))})


def _references_to_show(row: Row, stored: Map, sample: Sample | None) -> list[_ShownReference]:
    """The references nearest to the true pose. If the pose is far off, the last is one that it was matched to.

    With no ground truth they are the references that were matched, or else those that retrieval finds.
    """
    by_name = {reference.name: reference for reference in stored.references}
    used, truth = [by_name[name] for name in row["references"]], pose_in(row, "true_")
    floor = floor_of(row) if stored.floors.names else None

    def shown(references: Sequence[PosedImage], role: str) -> list[_ShownReference]:
        return [
            _ShownReference(
                name=reference.name,
                picture=thumbnail(reference.load().image, CASE_PICTURE_WIDTH),
                role=f"{role}, on the floor {reference.floor}" if reference.floor else role,
                from_truth=(
                    reference.map_from_camera.distance_to(truth) if truth and floor in (None, reference.floor) else None
                ),
            )
            for reference in references[:REFERENCES_PER_CASE]
        ]

    if not truth:
        return shown(used, "Matched") if used else shown(sample.retrieved if sample else [], "Looks most alike")
    nearest = nearest_references(stored, truth, REFERENCES_PER_CASE, floor)
    mistaken = [reference for reference in used if reference not in nearest][:1] if row["catastrophic"] else []
    return shown(nearest[: REFERENCES_PER_CASE - len(mistaken)], "Nearest") + shown(mistaken, "Matched")
