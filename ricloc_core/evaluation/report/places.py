"""Where on the route it fails: from above, along the drive, and as a list."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.cases import nearest_references
from ricloc_core.evaluation.report.causes import FAR_OFF, INEXACT, by_weight, cause_of, explain
from ricloc_core.evaluation.report.markup import counted, embedded, length, word_table
from ricloc_core.evaluation.report.route import Route, Stretch
from ricloc_core.evaluation.rows import pose_in
from ricloc_core.map_store.store import Map

# Each outcome's label, colour and marker: they differ in shape too, for those who confuse red and green.
OUTCOMES = {
    None: ("accepted", plots.GREEN, "o"),
    INEXACT: ("accepted, not exact enough", plots.BLUE, "^"),
    "rejected": ("rejected", plots.ORANGE, "X"),
    FAR_OFF: ("accepted, far off", plots.RED, "D"),
}
UNMAPPED = 0.6  # scene depths or radians to the nearest view: an ordinary lens then shares under half of it
_BADGE: dict[str, Any] = {"ha": "center", "va": "center", "color": "white", "weight": "bold", "fontsize": 9}
_BADGE["bbox"] = {"boxstyle": "circle", "color": "#202124"}


def places_section(route: Route, stored: Map) -> Iterator[str]:
    stretches = route.stretches()
    yield f"<h2>{'Where it fails' if stretches else 'The route'}</h2>"
    yield embedded(_figure(route, stretches, stored), "the route on the map from above, with each image's outcome")
    unknown = int(np.isnan(route.places[:, 0]).sum())
    guessed = sum(not (row["true_position"] or row["accepted"]) for row in route.rows) - unknown
    notes = [f"With no ground truth, {counted(guessed, 'image')} got a place between the poses before and after."]
    notes = notes * bool(guessed) + [f"There is no place to draw for {counted(unknown, 'image')}."] * bool(unknown)
    if rest := sum(map(bool, map(cause_of, route.rows))) - sum(len(stretch.rows) for stretch in stretches):
        notes.append(f"These are the worst stretches; the others have {counted(rest, 'image')}.")
    if stretches:
        head = ("", "When" if route.timed else "Which", "Where", "Why", "The map's nearest view")
        count = len(head) - (not any(row["true_position"] for row in route.rows))
        yield word_table(head[:count], (_line(n, stretch, stored)[:count] for n, stretch in enumerate(stretches, 1)))
    if notes:
        yield f'<p class="aside">{" ".join(notes)}</p>'


def _line(number: int, stretch: Stretch, stored: Map) -> Sequence[str]:
    if stretch.seconds:
        which = " to ".join(dict.fromkeys(f"{time:.1f}" for time in stretch.seconds)) + " s"
    else:
        which = " to ".join(dict.fromkeys(escape(stretch.rows[end]["name"]) for end in (0, -1)))
    extent = counted(len(stretch.rows), "image") + (f" over {length(stretch.metres)}" if stretch.metres else "")
    where = "unknown" if stretch.place is None else plots.TopView(stored).in_words(stretch.place)
    why = "<br>".join(f"{escape(explain(cause)[0], False)} ({n})" for cause, n in by_weight(stretch.rows)[:3])
    nearest = "–"
    if truth := pose_in(stretch.rows[len(stretch.rows) // 2], "true_"):
        metres, degrees = nearest_references(stored, truth, 1)[0].map_from_camera.distance_to(truth)
        nearest = f"{length(metres)}, {degrees:.0f}° away"
        if metres / stored.manifest.scene_depth + np.radians(degrees) > UNMAPPED:
            nearest += "<br><b>Hardly mapped: add a drive here</b>"
    return f"<b>{number}</b>", f"{which}<br><small>{extent}</small>", where, why, nearest


def _figure(route: Route, stretches: Sequence[Stretch], stored: Map) -> bytes:
    figure, view = Figure(figsize=(11.5, 6.6), layout="constrained"), plots.TopView(stored)
    above, along = figure.subplots(2, gridspec_kw={"height_ratios": [12, 1]})
    outcomes = np.array([cause_of(row) if row["accepted"] else "rejected" for row in route.rows], object)
    known = np.isfinite(route.places[:, 0])
    view.scatter(above, stored.centers, "the map's images", color=plots.GREY, s=10, marker="s")
    line = np.insert(route.places, np.flatnonzero(route.jumps) + 1, np.nan, axis=0)
    view.path(above, line, None, color=plots.GREY, linewidth=0.7, zorder=1)
    for outcome, (label, colour, marker) in OUTCOMES.items():
        own = outcomes == outcome
        style = {"color": colour, "marker": marker, "s": 40 if outcome else 18, "linewidths": 0, "zorder": 3}
        view.scatter(above, route.places[own & known], f"{label} ({own.sum()})", **style)
        along.vlines(route.times[own], 0, 1, color=colour, linewidth=np.clip(650 / max(len(own), 1), 1, 12))
    wrong = [[row["true_position"], row["position"], [np.nan] * 3] for row in route.rows if cause_of(row) == FAR_OFF]
    if wrong:
        ends = np.reshape(wrong, (-1, 3))
        view.path(above, ends, "to where it put them", color=plots.RED, linewidth=0.8, linestyle="--")
    if known.any() and route.timed:
        view.scatter(above, route.places[known][:1], "start", facecolor="none", edgecolor="black", s=150, zorder=4)
    for number, stretch in enumerate(stretches, 1):
        _badge(along, number, (route.times[stretch.steps].mean(), 1), (0, 11))
        if stretch.place is not None:
            _badge(above, number, view.flat(stretch.place), (16, 16))
    view.finish(above)
    above.margins(0.08)
    above.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    along.set(xlabel="seconds from the first image" if route.timed else "images, in order of name", yticks=[])
    return plots.png(figure)


def _badge(axes: Axes, number: int, place: tuple[float, float], offset: tuple[float, float]) -> None:
    arrow = {"arrowstyle": "-", "linewidth": 0.8}
    axes.annotate(str(number), place, offset, textcoords="offset points", arrowprops=arrow, zorder=5, **_BADGE)
