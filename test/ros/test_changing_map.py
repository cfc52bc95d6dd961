"""A map that is changed while the node runs."""

import shutil

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from ricloc_core import Pose
from ricloc_core.gate.calibration import Calibration
from ricloc_core.io.messages import pose_of, stamp_of
from ricloc_ros.demo.client import wait_for
from ricloc_ros.srv import Relocalize
from support import plugins
from support.bags import MAP_FROM_ODOM, record
from support.paths import ROOT
from support.rig import running
from support.scene import assert_near, base_at, in_frame

NEW_FROM_OLD = Pose.planar(1.2, -0.9, np.radians(25))


def test_a_new_calibration_and_an_edit_are_taken_up_and_the_pose_stays_confirmed(ricloc, own_map, view, tmp_path):
    with running(tmp_path, map=own_map, rate=3.0, check_period=3600.0) as rig:
        rig.connected().show(*view(0.11))
        name = wait_for(lambda: [result for result in rig.results if result.confirmed], "the pose")[0].references[0]
        ricloc("map", "remove", own_map, name)
        answer = rig.relocalize()
        assert answer.accepted and answer.details.confirmed and name not in answer.details.references
        assert "15 references in the same frame" in rig.log and rig.visit(*view(0.12)).tracked

        Calibration.read(own_map).model_copy(update={"threshold": 1e-3}).write(own_map)
        answer = rig.relocalize()
        assert (answer.reason, answer.details.threshold) == ("uncertain", 1e-3)
        assert "map_error" not in {result.reason for result in rig.results} and "[ERROR]" not in rig.log


def test_while_a_map_opens_map_to_odom_goes_on_and_requests_wait(room_map, view, tmp_path):
    folder, gate = plugins.as_probe_map(room_map, tmp_path / "map"), tmp_path / "may load"
    gate.touch()
    with running(tmp_path, map=folder, settings=[f"plugin.load_after={gate}"]) as rig:
        rig.connected().show(*view(0.11))
        assert rig.relocalize(timeout=60.0).accepted
        gate.unlink()
        try:
            (folder / "manifest.json").touch()
            waiting = rig.call_later(Relocalize, "relocalize", Relocalize.Request())
            rig.status("the map has changed and is being opened")
            assert rig.relocalize(timeout=1.0).reason == "timeout"
            since = rig.now
            wait_for(lambda: sum(stamp_of(sent) > since + 10**9 for sent in rig.transforms) > 10, "map→odom")
            assert not waiting.done()
        finally:
            gate.touch()
        assert wait_for(waiting.result, "the answer").accepted


def test_a_map_that_cannot_be_opened_is_reported_and_taken_up_once_it_is_whole(own_map, view, tmp_path):
    with running(tmp_path, map=own_map) as rig:
        rig.connected().show(*view(0.11))
        good = (own_map / "calibration.json").read_text()
        (own_map / "calibration.json").write_text("{")
        assert rig.status("the earlier calibration stays in use").level == DiagnosticStatus.ERROR
        assert rig.relocalize().accepted

        shutil.move(own_map / "sparse", tmp_path / "sparse")  # as in the middle of a copy, whose manifest came first
        (own_map / "calibration.json").write_text(good)
        (own_map / "manifest.json").touch()
        assert "is missing" in rig.status("cannot be opened, so no image is localized").message
        answer, sent = rig.relocalize(), len(rig.transforms)
        assert answer.reason == "map_error" and "is missing" in answer.message
        assert sum("[ERROR]" in line and "is missing" in line for line in rig.log.splitlines()) == 1
        wait_for(lambda: len(rig.transforms) > sent + 3, "map→odom")

        shutil.move(tmp_path / "sparse", own_map / "sparse")
        assert rig.relocalize(timeout=60.0).accepted and rig.status("ok")


def test_amcl_in_another_frame_is_named_and_left_alone_until_the_map_is_aligned(
    ricloc, own_map, queries, view, tmp_path
):
    with running(tmp_path, ["--params-file", str(ROOT / "config/amcl.yaml")], map=own_map) as rig:
        rig.play_amcl(NEW_FROM_OLD @ MAP_FROM_ODOM)
        rig.connected().set("rate", 5.0)
        for fraction in np.arange(0.01, 0.23, 0.015):
            rig.visit(*view(fraction))
        status = rig.status("one constant offset")
        assert status.level == DiagnosticStatus.ERROR and "ricloc map align" in status.message

        ricloc("map", "align", own_map, record(tmp_path / "drive", in_frame(queries, NEW_FROM_OLD)))
        wait_for(lambda: "it is in another frame" in rig.log and rig.next_result().confirmed, "a pose in the new frame")
        assert rig.status("ok").level == DiagnosticStatus.OK
        assert_near(pose_of(rig.poses[-1]), NEW_FROM_OLD @ base_at(0.22), 0.05, 1)
        assert not rig.seeds and [message.data for message in rig.lost] == [False]
