"""A picture of the demo's run."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ricloc_core.evaluation.plots import BLUE, GREEN, ORANGE, RED
from ricloc_core.pose import Pose
from ricloc_core.simulation.room import BOXES, SIZE
from ricloc_core.support.arrays import Array

KIDNAPPED_METRES = 0.5
"""Metres between two steps above which the robot is drawn as kidnapped. It never drives so far in one step."""
OUTCOMES: dict[str, dict[str, Any]] = {
    "rejected": {"marker": "x", "color": "#5f6368"},
    "waiting": {"marker": "o", "color": ORANGE, "fillstyle": "none", "markersize": 9},
    "confirmed": {"marker": "*", "color": GREEN, "markersize": 13},
    "tracked": {"marker": "o", "color": GREEN, "fillstyle": "none"},
}


@dataclass
class Step:
    image: Array
    truth: Pose
    odometry: Pose
    belief: Pose | None
    """The base in the map according to TF."""
    mapped: bool
    outcome: Literal["rejected", "waiting", "confirmed", "tracked"] | None = None
    """None for an image that the node skipped."""
    seconds: float = 0.0
    lost: bool = False

    @property
    def belief_error(self) -> float:
        return self.belief.distance_to(self.truth)[0] if self.belief else float("inf")


def save_picture(steps: Sequence[Step], path: Path) -> None:
    figure = Figure(figsize=(10.5, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("AAB;AAC;TTT", height_ratios=[3, 3, 1.7])
    _draw_route(panels["A"], [step for step in steps if step.mapped])
    _draw_timeline(panels["T"], steps)
    tried = [step for step in steps if step.outcome]
    for panel, mapped, where in (("B", True, "the mapped room"), ("C", False, "another room")):
        panels[panel].set_axis_off()
        if shown := [step for step in tried if step.mapped == mapped]:
            panels[panel].imshow(shown[-1].image)
            panels[panel].set_title(f"{where}: {shown[-1].outcome}", fontsize=10)
    figure.savefig(path, dpi=90)


def _draw_route(axes: Axes, inside: Sequence[Step]) -> None:
    axes.add_patch(Rectangle((0, 0), SIZE[0], SIZE[1], fill=False))
    for low, high in BOXES:
        axes.add_patch(Rectangle((low[0], low[1]), high[0] - low[0], high[1] - low[1], color="#e3e5e8"))

    truth = np.array([step.truth.translation[:2] for step in inside])
    jumps = np.flatnonzero(np.linalg.norm(np.diff(truth, axis=0), axis=1) > KIDNAPPED_METRES)
    axes.plot(*np.insert(truth, jumps + 1, np.nan, axis=0).T, color="#cfd3d8", linewidth=7, label="true path")
    for jump in jumps:
        axes.annotate("", truth[jump + 1], truth[jump], arrowprops={"arrowstyle": "->", "linestyle": ":"})
        axes.annotate("kidnapped", truth[jump : jump + 2].mean(0), xytext=(6, 0), textcoords="offset points")
    start = inside[0].truth @ inside[0].odometry.inverse()
    axes.plot(
        *np.array([(start @ s.odometry).translation[:2] for s in inside]).T,
        "--",
        color="#8e6bbf",
        label="odometry alone",
    )
    believed = np.array([step.belief.translation[:2] for step in inside if step.belief]).reshape(-1, 2)
    axes.plot(*believed.T, ".", color=BLUE, markersize=4, label="with map→odom")
    for outcome, style in OUTCOMES.items():
        if len(at := truth[[step.outcome == outcome for step in inside]]):
            axes.plot(*at.T, linestyle="", label=outcome, **style)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=(-0.2, SIZE[0] + 0.2), ylim=(-0.2, SIZE[1] + 0.2))
    axes.legend(loc="lower right", fontsize=8)


def _draw_timeline(axes: Axes, steps: Sequence[Step]) -> None:
    """What the belief made of each image that the node tried, and when it said that the robot was lost."""
    seconds = np.array([step.seconds for step in steps]) - steps[0].seconds
    for row, (outcome, style) in enumerate(OUTCOMES.items()):
        at = seconds[[step.outcome == outcome for step in steps]]
        axes.plot(at, np.full(len(at), row), linestyle="", **style)
    axes.plot(seconds, [-1 if step.lost else np.nan for step in steps], color=RED, linewidth=7, solid_capstyle="butt")
    for number, (before, step) in enumerate(pairwise(steps), 1):
        kidnapped = step.truth.distance_to(before.truth)[0] > KIDNAPPED_METRES
        if kidnapped or step.mapped != before.mapped:
            axes.axvline(seconds[number], color="black", linestyle=":", linewidth=1)
            event = "kidnapped" if kidnapped else "carried to another room"
            axes.text(seconds[number], 1.03, event, transform=axes.get_xaxis_transform(), ha="center", fontsize=9)
    axes.set_yticks(range(-1, len(OUTCOMES)), ["lost", *OUTCOMES])
    axes.set(xlabel="seconds", ylim=(-1.7, len(OUTCOMES) - 0.3))
