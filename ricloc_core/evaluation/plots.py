"""The reports' pictures, as the bytes of PNG and JPEG files."""

import io
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ricloc_core.evaluation.rows import Row, on_wrong_floor
from ricloc_core.evaluation.summary import risk_curves
from ricloc_core.map_store.store import Map
from ricloc_core.support.arrays import Array

GREY, GREEN, RED, ORANGE, BLUE = "#9aa0a6", "#1b8a4b", "#d1342f", "#e8900c", "#2f6fd1"


class TopView:
    """Draws the map from above. Which axis is up follows from the cameras, which are assumed to be roughly upright."""

    def __init__(self, stored: Map) -> None:
        up = stored.up
        self._up = int(np.abs(up).argmax())
        self._axes = [(self._up + 1) % 3, (self._up + 2) % 3][:: 1 if up[self._up] > 0 else -1]

    def scatter(self, axes: Axes, points: Sequence[Array] | Array, label: str, **style: object) -> None:
        if len(points):
            axes.scatter(*np.array(points)[:, self._axes].T, label=label, **style)  # type: ignore[arg-type]

    def path(self, axes: Axes, points: Array, label: str | None, **style: Any) -> None:
        axes.plot(*points[:, self._axes].T, label=label, **style)

    def flat(self, point: Array) -> tuple[float, float]:
        return point[self._axes[0]], point[self._axes[1]]

    def in_words(self, point: Array, floor: str | None = None) -> str:
        parts = [f"{'xyz'[axis]}\N{NO-BREAK SPACE}{round(point[axis], 1) + 0.0}" for axis in self._axes]
        return ", ".join([f"floor {floor}", *parts] if floor else parts)

    def finish(self, axes: Axes) -> None:
        axes.set(xlabel=f"{'xyz'[self._axes[0]]} (m)", ylabel=f"{'xyz'[self._axes[1]]} (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.ticklabel_format(useOffset=False)
        axes.legend(fontsize=8)


def floor_panels(panels: Sequence[Axes], floors: Sequence[str | None]) -> list[tuple[Axes, str | None]]:
    """A panel for each floor, with its title. None stands for a map with no floors."""
    for axes, floor in zip(panels, floors, strict=True):
        if floor:
            axes.set_title(f"Floor {floor}", loc="left", weight="bold")
    return list(zip(panels, floors, strict=True))


def risk_figure(views: dict[str, Sequence[Row]]) -> bytes:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(1, len(views), squeeze=False)[0], views.items(), strict=True):
        for name, curve in risk_curves(rows).items():
            plain = name in ("random", "oracle")
            style = {"color": "black", "linestyle": ":" if name == "random" else "--"} if plain else {}
            width = 2.8 if name == "sigma_joint" else 1.0
            axes.plot(np.arange(1, len(rows) + 1) / len(rows), curve, label=name, linewidth=width, **style)
        axes.set(title=title, xlabel="coverage", ylabel="risk", xlim=(0, 1), ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    return png(figure)


def outside_figure(trade: Sequence[Sequence[float]], chosen: Sequence[float]) -> bytes:
    """Each point is a pair of accepted shares: of the mapped place's images, and of the images from outside it."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(*100 * np.array(trade).T[::-1], color=BLUE, label="other thresholds")
    axes.scatter(100 * chosen[1], 100 * chosen[0], color=GREEN, s=70, zorder=3, label="the gate's threshold")
    axes.set(xlabel="outside images accepted (%)", ylabel="images of the mapped place accepted (%)", ylim=(-2, 102))
    axes.legend(loc="lower right")
    return png(figure)


def hypotheses_figure(stored: Map, row: Row) -> bytes:
    figure, view = Figure(figsize=(4.2, 3.2), layout="constrained"), TopView(stored)
    axes = figure.subplots()
    view.scatter(axes, row["hypotheses"], "hypotheses", color=ORANGE, s=18)
    view.scatter(axes, [row["position"]], "estimate", color=BLUE, marker="+", s=120)
    truth = [row["true_position"]] if row["true_position"] and not on_wrong_floor(row) else []
    view.scatter(axes, truth, "ground truth", color=GREEN, marker="*", s=120)
    view.finish(axes)
    return png(figure)


def thumbnail(image: Array, width: int) -> bytes:
    """An RGB or grey image as a JPEG that is `width` pixels wide."""
    small = cv2.resize(image, (width, max(width * image.shape[0] // image.shape[1], 1)), interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small[..., ::-1] if small.ndim == 3 else small)[1].tobytes()


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90, bbox_inches="tight")
    return buffer.getvalue()
