"""A belief that is given made-up readings, so that no map and no image is needed."""

from types import SimpleNamespace

import numpy as np

from ricloc_core import Belief, Pose, Reason, Result
from ricloc_core.io.messages import SECOND
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.reading import Reading
from support.scene import CAMERA

HOME, ELSEWHERE = Pose.planar(30, -20, 1.0), Pose.planar(34, -21, 2.0)
COVARIANCE = np.diag([0.01**2] * 3 + [0.002**2] * 3)
READINGS = {
    "A": Reading(Result(None), support=1.0, matches_well=True),
    "a": Reading(Result(None), support=1.0, agreement=0.3, matches_well=True),
    "C": Reading(Result(None), support=1.0, confirms_calibration=True),
    "T": Reading(Result(None, tracked=True), support=1.0, matches_well=True),
    "w": Reading(Result(Reason.UNCERTAIN), support=0.5),
    "x": Reading(Result(Reason.SCENE_MISMATCH, "a look-alike")),
    "c": Reading(Result(Reason.WRONG_CALIBRATION, "fx 290")),
    ".": Reading(Result(Reason.NO_MATCH)),
}
"""Accepted; accepted though it differs in parts; showing the calibration right; tracked; weak; contradicting; finding
the calibration wrong; unmatched."""


def new_belief(settings=None):
    stored = SimpleNamespace(manifest=SimpleNamespace(scene_depth=3.0), references=[SimpleNamespace(camera=CAMERA)])
    return Belief(SimpleNamespace(map=stored), settings)


def fix(second, map_from_odom, driven=None):
    odometry = Pose.planar(100 + (0.3 * second if driven is None else driven), 50, 0)
    return Fix(round(second * SECOND), map_from_odom @ odometry, COVARIANCE, odometry)


def offer(belief, found, letter="A", name="front", camera=CAMERA, requested=False, at_once=False, other=None):
    exposure = Exposure(found.stamp, name, camera, Pose.identity(), found.odom_from_base)
    measurement = Measurement(exposure, READINGS[letter], None if letter == "." else found)
    return belief.weigh(measurement, requested, at_once, other)


def drive(belief, story, place=HOME, start=0, **options):
    """An image each second and 0.3 m. For each: + where a pose was applied, L where the robot is lost, or else -."""
    told = ""
    for second, letter in enumerate(story, start):
        applied = offer(belief, fix(second, place), letter, **options).applied
        told += "L" if belief.lost else "+" if applied else "-"
    return told
