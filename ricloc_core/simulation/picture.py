"""A picture of the demo's run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ricloc_core.evaluation.plots import BLUE, GREEN, GREY, ORANGE
from ricloc_core.pose import Pose
from ricloc_core.simulation.room import BOXES, SIZE
from ricloc_core.support.arrays import Array

KIDNAPPED_METRES = 0.5
"""Metres between two steps above which the robot is drawn as kidnapped. It never drives so far in one step."""


@dataclass
class Step:
    image: Array
    truth: Pose
    odometry: Pose
    belief: Pose | None
    """The base in the map according to TF."""
    mapped: bool
    accepted: bool | None = None
    """None for an image that the node skipped."""

    @property
    def belief_error(self) -> float:
        return self.belief.distance_to(self.truth)[0] if self.belief else float("inf")


def save_picture(steps: Sequence[Step], path: Path) -> None:
    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    panels = figure.subplot_mosaic("AAB;AAC")
    axes, inside = panels["A"], [step for step in steps if step.mapped]
    axes.add_patch(Rectangle((0, 0), SIZE[0], SIZE[1], fill=False))
    for low, high in BOXES:
        axes.add_patch(Rectangle((low[0], low[1]), high[0] - low[0], high[1] - low[1], color="#e3e5e8"))

    truth = np.array([step.truth.translation[:2] for step in inside])
    jumps = np.flatnonzero(np.linalg.norm(np.diff(truth, axis=0), axis=1) > KIDNAPPED_METRES)
    axes.plot(*np.insert(truth, jumps + 1, np.nan, axis=0).T, color=GREY, linewidth=7, label="true path")
    for jump in jumps:
        axes.annotate("", truth[jump + 1], truth[jump], arrowprops={"arrowstyle": "->", "linestyle": ":"})
        axes.annotate("kidnapped", truth[jump : jump + 2].mean(0), xytext=(6, 0), textcoords="offset points")
    start = inside[0].truth @ inside[0].odometry.inverse()
    axes.plot(
        *np.array([(start @ s.odometry).translation[:2] for s in inside]).T, "--", color=ORANGE, label="odometry alone"
    )
    believed = np.array([step.belief.translation[:2] for step in inside if step.belief]).reshape(-1, 2)
    axes.plot(*believed.T, ".", color=BLUE, markersize=4, label="with map→odom")
    axes.plot(
        *truth[[bool(step.accepted) for step in inside]].T, "o", color=GREEN, fillstyle="none", label="accepted image"
    )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=(-0.2, SIZE[0] + 0.2), ylim=(-0.2, SIZE[1] + 0.2))
    axes.legend(loc="lower right", fontsize=8)

    tried = [step for step in steps if step.accepted is not None] or list(steps)
    for panel, mapped, where in (("B", True, "the mapped room"), ("C", False, "another room")):
        panels[panel].set_axis_off()
        if shown := [step for step in tried if step.mapped == mapped]:
            panels[panel].imshow(shown[-1].image)
            panels[panel].set_title(f"{where}: {'accepted' if shown[-1].accepted else 'rejected'}", fontsize=10)
    figure.savefig(path, dpi=90)
