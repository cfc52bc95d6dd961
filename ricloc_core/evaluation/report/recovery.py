"""Where along a bag a robot with no pose recovers, how soon, and where wrongly."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.report.route import Route
from ricloc_core.evaluation.rows import Row, on_wrong_floor
from ricloc_core.map_store.store import Map

STYLES = {"recovered": (plots.GREEN, "o"), "no pose": (plots.ORANGE, "X"), "wrong pose": (plots.RED, "D")}


def recovery_section(recovery: Mapping[str, Any], route: Route, stored: Map) -> Section:
    view, stamps = plots.TopView(stored), np.array([row["stamp"] for row in route.rows])
    lines = []
    for episode in recovery["episodes"]:
        step = np.abs(stamps - episode["stamp"]).argmin()
        place = route.places[step]
        position = view.in_words(place, route.floors[step]) if np.isfinite(place[0]) else None
        line = {"time": episode["stamp"] - stamps[0], "position": position, "place": place, "step": step}
        lines.append(episode | line | {"outcome": _outcome(episode), "on_wrong_floor": on_wrong_floor(episode)})
    data = {
        "recovery": recovery,
        "lines": lines,
        "picture": _figure(lines, route, stored),
        "lost": sum(bool(row.get("lost")) for row in route.rows),
        "tracked": sum(bool(row.get("tracked")) for row in route.rows),
        "images": len(route.rows),
    }
    return Section("recovery.html", data)


def _figure(lines: Sequence[Row], route: Route, stored: Map) -> bytes:
    view, floors = plots.TopView(stored), route.floors_drawn(stored.floors.names)
    figure = Figure(figsize=(11.5, 5 * len(floors)), layout="constrained")
    for axes, floor in plots.floor_panels(figure.subplots(len(floors), squeeze=False)[:, 0].tolist(), floors):
        mapped, here = stored.centers[stored.floors.mask(floor)], route.may_be_on(floor)
        view.scatter(axes, mapped, "the map's images", color=plots.GREY, s=10, marker="s")
        view.path(axes, route.places_on(floor), None, color=plots.GREY, linewidth=0.7, zorder=1)
        drawn = {number: line for number, line in enumerate(lines, 1) if line["position"] and here[line["step"]]}
        for number, line in drawn.items():
            axes.annotate(str(number), view.flat(line["place"]), (6, 6), textcoords="offset points")
        for outcome, (colour, marker) in STYLES.items():
            places = [line["place"] for line in drawn.values() if line["outcome"] == outcome]
            view.scatter(axes, places, f"started here: {outcome}", color=colour, marker=marker, s=60, zorder=3)
        view.finish(axes)
        axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return plots.png(figure)


def _outcome(episode: Row) -> str:
    return "wrong pose" if episode["wrong"] else "recovered" if episode["adopted"] else "no pose"
