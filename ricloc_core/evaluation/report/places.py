"""The report's section on where localization fails: a plot from above, a timeline, and a table of stretches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.cases import nearest_references
from ricloc_core.evaluation.report.causes import FAR_OFF, INEXACT, cause_of, explain, ranked_causes
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.report.route import Route, Stretch, floor_of
from ricloc_core.evaluation.rows import on_wrong_floor, pose_in
from ricloc_core.evaluation.thresholds import CAUSES_PER_STRETCH, UNMAPPED_VIEW_DISTANCE
from ricloc_core.map_store.store import Map
from ricloc_core.support.arrays import Array

# Each outcome's label, colour and marker. The shapes differ too, for readers who cannot tell red from green.
OUTCOMES = {
    None: ("accepted", plots.GREEN, "o"),
    INEXACT: ("accepted, not accurate enough", plots.BLUE, "^"),
    "rejected": ("rejected", plots.ORANGE, "X"),
    FAR_OFF: ("accepted, far off", plots.RED, "D"),
}


@dataclass(frozen=True)
class _Line:
    stretch: Stretch
    position: str | None
    causes: Sequence[tuple[str, int]]
    """The titles of the main causes, with their counts."""
    nearest: tuple[float, float] | None
    """Metres and degrees from the true pose in the stretch's middle to the nearest reference."""
    unmapped: bool


def places_section(route: Route, stored: Map) -> Section:
    stretches = route.stretches()
    undrawn = int(np.isnan(route.places[:, 0]).sum())
    data = {
        "picture": _figure(route, stretches, stored),
        "lines": [_line(stretch, stored) for stretch in stretches],
        "timed": route.timed,
        "has_truth": any(row["true_position"] for row in route.rows),
        "undrawn": undrawn,
        "on_any_floor": route.floors.count(None) if stored.floors.are_several else 0,
        "interpolated": sum(not (row["true_position"] or row["accepted"]) for row in route.rows) - undrawn,
        "unlisted": sum(bool(cause_of(row)) for row in route.rows) - sum(len(stretch.rows) for stretch in stretches),
    }
    return Section("places.html", data)


def _line(stretch: Stretch, stored: Map) -> _Line:
    middle = stretch.rows[len(stretch.rows) // 2]
    floor = floor_of(middle) if stored.floors.names else None
    position = None if stretch.place is None else plots.TopView(stored).in_words(stretch.place, floor)
    causes = [(explain(cause)[0], count) for cause, count in ranked_causes(stretch.rows)[:CAUSES_PER_STRETCH]]
    if not ((truth := pose_in(middle, "true_")) and (nearest := nearest_references(stored, truth, 1, floor))):
        return _Line(stretch, position, causes, nearest=None, unmapped=False)
    metres, degrees = nearest[0].map_from_camera.distance_to(truth)
    unmapped = metres / stored.manifest.scene_depth + np.radians(degrees) > UNMAPPED_VIEW_DISTANCE
    return _Line(stretch, position, causes, (metres, degrees), unmapped)


def _figure(route: Route, stretches: Sequence[Stretch], stored: Map) -> bytes:
    floors = route.floors_drawn(stored.floors.names)
    figure = Figure(figsize=(11.5, 6.6 * len(floors)), layout="constrained")
    *panels, along = figure.subplots(len(floors) + 1, gridspec_kw={"height_ratios": [12] * len(floors) + [1]})
    outcomes = np.array([cause_of(row) if row["accepted"] else "rejected" for row in route.rows], object)
    for above, floor in plots.floor_panels(panels, floors):
        _draw_floor(above, route, outcomes, stretches, stored, floor)
    for outcome, (_, colour, _) in OUTCOMES.items():
        width = np.clip(650 / max(len(outcomes), 1), 1, 12)
        along.vlines(route.times[outcomes == outcome], 0, 1, color=colour, linewidth=width)
    for number, stretch in enumerate(stretches, 1):
        _badge(along, number, (route.times[stretch.steps].mean(), 1), (0, 11))
    along.set(xlabel="seconds from the first image" if route.timed else "images, in order of name", yticks=[])
    return plots.png(figure)


def _draw_floor(
    above: Axes, route: Route, outcomes: Array, stretches: Sequence[Stretch], stored: Map, floor: str | None
) -> None:
    view, here, places = plots.TopView(stored), route.may_be_on(floor), route.places_on(floor)
    known = np.isfinite(places[:, 0])
    mapped = stored.centers[stored.floors.mask(floor)]
    view.scatter(above, mapped, "the map's images", color=plots.GREY, s=10, marker="s")
    line = np.insert(places, np.flatnonzero(route.jumps) + 1, np.nan, axis=0)
    view.path(above, line, None, color=plots.GREY, linewidth=0.7, zorder=1)
    for outcome, (label, colour, marker) in OUTCOMES.items():
        own = (outcomes == outcome) & here
        style = {"color": colour, "marker": marker, "s": 40 if outcome else 18, "linewidths": 0, "zorder": 3}
        view.scatter(above, places[own & known], f"{label} ({own.sum()})", **style)
    far_off = [route.rows[step] for step in np.flatnonzero((outcomes == FAR_OFF) & here)]
    if wrong := [[row["true_position"], row["position"], [np.nan] * 3] for row in far_off if not on_wrong_floor(row)]:
        ends = np.reshape(wrong, (-1, 3))
        view.path(above, ends, "from the true to the reported position", color=plots.RED, linewidth=0.8, linestyle="--")
    if known.any() and route.timed:
        view.scatter(above, places[known][:1], "start", facecolor="none", edgecolor="black", s=150, zorder=4)
    for number, stretch in enumerate(stretches, 1):
        if stretch.place is not None and here[stretch.steps[len(stretch.steps) // 2]]:
            _badge(above, number, view.flat(stretch.place), (16, 16))
    view.finish(above)
    above.margins(0.08)
    above.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _badge(axes: Axes, number: int, place: tuple[float, float], offset: tuple[float, float]) -> None:
    arrow = {"arrowstyle": "-", "linewidth": 0.8}
    circle = {"boxstyle": "circle", "color": "#202124"}
    style: dict[str, Any] = {"ha": "center", "va": "center", "color": "white", "weight": "bold", "fontsize": 9}
    axes.annotate(
        str(number), place, offset, textcoords="offset points", arrowprops=arrow, bbox=circle, zorder=5, **style
    )
