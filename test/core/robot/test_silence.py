import numpy as np

from ricloc_core import Pose
from ricloc_core.io.messages import SECOND
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.other_localizer import OtherLocalizer
from ricloc_core.robot.settings import read_robot_settings
from ricloc_core.robot.silence import Silence
from support.paths import ROOT


def test_with_the_ready_file_a_restart_is_seeded_within_15_seconds_and_slow_scans_never_are():
    settings, silence, other, seeds = read_robot_settings(ROOT / "config/amcl.yaml"), Silence(), OtherLocalizer(), []
    for second in range(120):
        silence.tick(second * SECOND)
        if second % 5 == 0 and not 60 < second < 100:
            silence.hear()
        here = Pose.planar(0.3 * second, 0, 0)
        fix = Fix(second * SECOND, here, 1e-4 * np.eye(6), here)
        if other.wants_seed(fix, None if silence.stopped else Pose.identity(), True, False, settings):
            seeds.append(second)
    assert 60 < seeds[0] < 70 and 90 < seeds[-1] < 100 and np.diff(seeds).max() < 10


def test_a_leap_of_the_clock_and_a_paused_simulation_are_no_silence():
    silence = Silence()
    silence.hear()
    for second in (0, 500, *[500] * 1000, 3, 4):
        silence.tick(second * SECOND)
        assert not silence.too_long


def test_a_static_transform_never_falls_silent_and_one_never_heard_has_not_stopped():
    static, absent = Silence(), Silence()
    static.hear(static=True)
    for second in range(100):
        static.tick(second * SECOND)
        absent.tick(second * SECOND)
    assert not static.too_long and absent.too_long and not absent.stopped
