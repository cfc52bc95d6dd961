"""Starting afresh at points along a bag, as a robot that was switched on or kidnapped there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ricloc_core.evaluation.criteria import Criteria
from ricloc_core.evaluation.moments import Moment
from ricloc_core.evaluation.robot import Robot, Setup, Step
from ricloc_core.evaluation.rows import Row, on_wrong_floor
from ricloc_core.evaluation.thresholds import MAX_RESTARTS, MIN_RESTART_IMAGES, RESTART_SECONDS
from ricloc_core.io.messages import SECOND
from ricloc_core.pose import Pose


@dataclass(eq=False)
class _Episode:
    robot: Robot
    row: Row
    odometry: Pose | None = None

    def follow(self, step: Step) -> bool:
        """Returns whether it is over."""
        row, exposure, update = self.row, step.exposure, step.update
        row["images"] += 1
        row["seconds"] = max(step.moment.frame.stamp / SECOND - row["stamp"], 0.0)
        if exposure and exposure.odom_from_base:
            row["metres"] += exposure.odom_from_base.distance_to(self.odometry or exposure.odom_from_base)[0]
            self.odometry = exposure.odom_from_base
        if exposure and update and update.applied and update.fix:
            row["adopted"] = True
            if update.fix.floor:
                row |= {"floor": update.fix.floor, "true_floor": step.moment.true_floor}
            if step.moment.truth and not on_wrong_floor(row):
                camera = update.fix.map_from_base @ exposure.base_from_camera
                row["error_m"], row["error_deg"] = camera.distance_to(step.moment.truth)
        return bool(row["adopted"] or row["seconds"] >= RESTART_SECONDS)


class Restarts:
    """The robots run beside the one that drives the whole bag, and share its searches of the map."""

    def __init__(self, setup: Setup, images: int) -> None:
        self._setup, spacing = setup, max(MIN_RESTART_IMAGES, -(-images // MAX_RESTARTS))
        self._starts = range(0, max(images - spacing, 0) + 1, spacing)
        self._running: list[_Episode] = []
        self.rows: list[Row] = []
        """For each start: its stamp, whether a pose was adopted, after how much, and that pose's error."""

    def offer(self, moment: Moment) -> None:
        if moment.number in self._starts:
            row = {"stamp": moment.frame.stamp / SECOND, "adopted": False, "images": 0, "seconds": 0.0, "metres": 0.0}
            self.rows.append(row | {"error_m": None, "error_deg": None})
            self._running.append(_Episode(Robot(self._setup), self.rows[-1]))
        self._running = [own for own in self._running if not ((step := own.robot.offer(moment)) and own.follow(step))]


def summarize_restarts(rows: Sequence[Row], criteria: Criteria) -> dict[str, Any]:
    """A pose is wrong beyond the catastrophic limits, or on a wrong floor. Any other adopted pose is a recovery."""
    metres, degrees = criteria.catastrophic

    def is_far_off(row: Row) -> bool:
        return row["error_m"] is not None and (row["error_m"] > metres or row["error_deg"] > degrees)

    episodes = [row | {"wrong": on_wrong_floor(row) or is_far_off(row)} for row in rows]
    recovered = [row for row in episodes if row["adopted"] and not row["wrong"]]
    medians = {
        f"median_{key}": float(np.median([row[key] for row in recovered])) if recovered else None
        for key in ("images", "seconds", "metres")
    }
    wrong = sum(row["wrong"] for row in episodes)
    return {"starts": len(episodes), "recovered": len(recovered), "wrong": wrong, **medians, "episodes": episodes}
