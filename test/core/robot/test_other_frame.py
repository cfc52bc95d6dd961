"""Telling a localizer whose map has another frame from one that is lost."""

import numpy as np
import pytest

from ricloc_core import Pose
from ricloc_core.io.messages import SECOND
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.other_localizer import OtherLocalizer
from ricloc_core.robot.settings import read_robot_settings
from support.paths import ROOT
from support.scene import assert_near

SETTINGS = read_robot_settings(ROOT / "config/amcl.yaml")
MAP_FROM_ODOM, REMAPPED = Pose.planar(30, -20, 1.0), Pose.planar(1.2, -0.9, 0.44)
SAME, KIDNAPPED = Pose.identity(), Pose.planar(-3, 4, 0)


class Run:
    """One confirmed pose a second, beside a localizer that wanders as a particle filter does."""

    def __init__(self, settings=SETTINGS):
        self.other, self.seeds, self.lost, self.second, self.metres = OtherLocalizer(), [], [], 0, 0.0
        self._settings, self._rng = settings, np.random.default_rng(0)

    def go(self, seconds, theirs_from_ours, speed=0.4, requested=False):
        for _ in range(seconds):
            self.second, self.metres = self.second + 1, self.metres + speed
            angle = self.metres / 30
            base = Pose.planar(30 * np.sin(angle), 30 * (1 - np.cos(angle)), angle)
            fix = Fix(self.second * SECOND, base, 1e-5 * np.eye(6), MAP_FROM_ODOM.inverse() @ base).flattened()
            theirs = theirs_from_ours @ base @ Pose.planar(*self._rng.normal(0, [0.04, 0.04, 0.015]))
            if self.other.wants_seed(fix, theirs @ fix.odom_from_base.inverse(), True, requested, self._settings):
                self.seeds.append(self.second)
            self.lost.append(self.other.lost)
        return self


@pytest.mark.parametrize("offset", [REMAPPED, Pose.planar(0, 0, 0.15), Pose.planar(0.7, 0, 0)])
def test_an_offset_that_holds_from_the_start_is_named_and_not_seeded_against(offset):
    run = Run().go(5, offset, speed=0).go(150, offset).go(60, offset, speed=0)
    assert not run.seeds and not any(run.lost)
    assert_near(run.other.frame.offset, offset, 0.3, 0.5)


def test_the_offset_outlasts_a_long_stretch_without_poses():
    run = Run().go(6, REMAPPED).go(1, REMAPPED, speed=40).go(20, REMAPPED)
    assert run.other.frame.offset and not run.seeds


def test_one_that_has_agreed_before_is_lost_however_constant_its_offset():
    run = Run().go(2, SAME).go(30, KIDNAPPED)
    assert run.seeds[0] == 2 + SETTINGS.watchdog_count and run.other.lost and not run.other.frame.explains


def test_one_that_had_its_first_pose_from_us_is_in_our_frame():
    run = Run().go(1, SAME, requested=True).go(30, KIDNAPPED)
    assert len(run.seeds) > 1 and not run.other.frame.explains


@pytest.mark.parametrize("seconds", [2, 10])
def test_one_that_starts_lost_is_seeded_once_its_scans_pull_it_away(seconds):
    run = Run().go(seconds, KIDNAPPED).go(4, Pose.planar(0.8, 0, 0) @ KIDNAPPED)
    assert run.seeds == [seconds + SETTINGS.watchdog_count] and run.other.lost and not run.other.frame.explains


def test_a_robot_that_stands_with_a_stale_pose_is_seeded_after_a_while():
    run = Run().go(5, KIDNAPPED, speed=0)
    assert run.other.frame.undecided and not run.seeds
    run.go(9, KIDNAPPED, speed=0).go(10, SAME)
    assert len(run.seeds) == 1 and not run.other.lost
    assert len(run.go(10, KIDNAPPED).seeds) > 1  # it has since driven in our frame


def test_one_that_its_owner_puts_back_after_our_seed_is_left_there():
    run = Run().go(14, REMAPPED, speed=0).go(2, SAME, speed=0).go(30, REMAPPED)
    assert len(run.seeds) == 1 and run.other.frame.offset and not run.other.lost


def test_a_request_seeds_in_any_case_and_single_images_never_wait():
    assert Run().go(10, REMAPPED).go(1, REMAPPED, requested=True).seeds == [11]
    released = SETTINGS.model_copy(update={"confirm_over_time": False})
    assert Run(released).go(10, REMAPPED).seeds[0] == SETTINGS.watchdog_count
