"""Where along a bag a robot with no pose recovers, how soon, and where wrongly."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.report.route import Route
from ricloc_core.evaluation.rows import Row
from ricloc_core.map_store.store import Map

STYLES = {"recovered": (plots.GREEN, "o"), "no pose": (plots.ORANGE, "X"), "wrong pose": (plots.RED, "D")}


def recovery_section(recovery: Mapping[str, Any], route: Route, stored: Map) -> Section:
    view, stamps = plots.TopView(stored), np.array([row["stamp"] for row in route.rows])
    figure = Figure(figsize=(11.5, 5), layout="constrained")
    axes = figure.subplots()
    view.scatter(axes, stored.centers, "the map's images", color=plots.GREY, s=10, marker="s")
    view.path(axes, route.places, None, color=plots.GREY, linewidth=0.7, zorder=1)
    lines = []
    for number, episode in enumerate(recovery["episodes"], 1):
        place = route.places[np.abs(stamps - episode["stamp"]).argmin()]
        known = bool(np.isfinite(place[0]))
        position = view.in_words(place) if known else None
        lines.append(episode | {"time": episode["stamp"] - stamps[0], "position": position, "place": place})
        if known:
            axes.annotate(str(number), view.flat(place), (6, 6), textcoords="offset points")
    for outcome, (colour, marker) in STYLES.items():
        places = [line["place"] for line in lines if line["position"] and _outcome(line) == outcome]
        view.scatter(axes, places, f"started here: {outcome}", color=colour, marker=marker, s=60, zorder=3)
    view.finish(axes)
    axes.legend(fontsize=9, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    data = {
        "recovery": recovery,
        "lines": [line | {"outcome": _outcome(line)} for line in lines],
        "picture": plots.png(figure),
        "lost": sum(bool(row.get("lost")) for row in route.rows),
        "tracked": sum(bool(row.get("tracked")) for row in route.rows),
        "images": len(route.rows),
    }
    return Section("recovery.html", data)


def _outcome(episode: Row) -> str:
    return "wrong pose" if episode["wrong"] else "recovered" if episode["adopted"] else "no pose"
