"""The worst images, each beside the map's images that it should have been placed by."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ricloc_core.evaluation.report.causes import FAR_OFF, INEXACT, cause_of, explain
from ricloc_core.evaluation.report.markup import length, thumbnail
from ricloc_core.evaluation.report.route import Route
from ricloc_core.evaluation.rows import Row, pose_in
from ricloc_core.map_store.store import Map
from ricloc_core.pose import Pose, angles_between
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage

WORST_CASES, BESIDE, WIDTH = 6, 3, 400


@dataclass(frozen=True, eq=False)
class Sample:
    image: Array
    alike: Sequence[PosedImage] = ()
    """What retrieval finds for it, where its row has no truth and no references."""


def worst_cases(rows: Sequence[Row]) -> list[Row]:
    """Poses that are far off, then inexact ones, then rejections from the middle of a long stretch, then the rest.

    The worst of each cause comes before any second one, and then the worst of each stretch: neighbours show the same.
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
    return sorted(list(chosen.values())[:WORST_CASES], key=badness, reverse=True)


def nearest_references(stored: Map, pose: Pose, count: int) -> list[PosedImage]:
    """By what they see: a turn counts as far as it moves the view at the scene's depth."""
    rotations = np.array([reference.map_from_camera.rotation for reference in stored.references])
    apart = np.linalg.norm(stored.centers - pose.translation, axis=1)
    apart = apart + stored.manifest.scene_depth * angles_between(rotations, pose.rotation)
    return [stored.references[row] for row in np.argsort(apart)[:count]]


def cases_section(route: Route, stored: Map, samples: Mapping[str, Sample]) -> Iterator[str]:
    cases = worst_cases(route.rows)
    yield f"<h2>{'The worst images' if any(map(cause_of, cases)) else 'The least good images'}</h2>"
    yield '<p class="aside">The framed image is from this run, and the others are the map’s. Look for what differs.</p>'
    numbers = {id(row): number for number, own in enumerate(route.stretches(), 1) for row in own.rows}
    times = {id(row): time for row, time in zip(route.rows, route.times, strict=True)}
    for row in cases:
        cause, sample = cause_of(row), samples.get(row["name"])
        when = [f"stretch {numbers[id(row)]}"] if id(row) in numbers else []
        when += [f"at {times[id(row)]:.1f} s"] if route.timed else []
        title = escape(explain(cause)[0], False) if cause else "Accepted"
        yield f"<h3>{title} <small>{', '.join(when)}</small></h3><p>{escape(_facts(row))}</p>"
        picture = thumbnail(sample.image, WIDTH) if sample else "<p>It cannot be shown.</p>"
        yield '<div class="case">'
        yield f'<figure class="query">{picture}<figcaption>{escape(row["name"])}</figcaption></figure>'
        for reference, role in _beside(row, stored, sample):
            caption = f"<figcaption><b>{role}</b><br>{escape(reference.name)}</figcaption>"
            yield f"<figure>{thumbnail(reference.load().image, WIDTH)}{caption}</figure>"
        yield "</div>"


def _facts(row: Row) -> str:
    facts = [] if row["accepted"] else [f"Rejected: {row['message']}."]
    if row["error_m"] is not None:
        verb = "The pose is" if row["accepted"] else "The pose would have been"
        facts.append(f"{verb} off by {length(row['error_m'])} and {row['error_deg']:.1f}°.")
    if row["sigma_joint"] is not None:
        facts.append(f"Its score, σ_joint, is {row['sigma_joint']:.2f}, from {row['support']} tracks.")
    return " ".join(facts)


def _beside(row: Row, stored: Map, sample: Sample | None) -> list[tuple[PosedImage, str]]:
    """The references nearest to the truth; and where the pose is far from that, the one that it was taken for."""
    by_name = {reference.name: reference for reference in stored.references}
    used = [by_name[name] for name in row["references"]]
    if not (truth := pose_in(row, "true_")):
        role, found = ("Matched", used) if used else ("Looks most alike", sample.alike if sample else [])
        return [(reference, role) for reference in found[:BESIDE]]

    def captioned(reference: PosedImage, role: str) -> tuple[PosedImage, str]:
        metres, degrees = reference.map_from_camera.distance_to(truth)
        return reference, f"{role}: {length(metres)}, {degrees:.0f}° away"

    nearest = nearest_references(stored, truth, BESIDE)
    taken = [reference for reference in used if reference not in nearest][:1] if row["catastrophic"] else []
    return [captioned(own, "Nearest") for own in nearest[: BESIDE - len(taken)]] + [
        captioned(own, "Matched") for own in taken
    ]
