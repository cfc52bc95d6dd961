"""The whole way: a map from odometry, furniture moved, and an update while the node runs."""

import numpy as np

from ricloc_core.io.messages import SECOND, pose_of, stamp_of
from ricloc_core.map_store.store import Map
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from support.later import later_drive, refurnished
from support.rig import running
from support.scene import CAMERA, assert_near, base_at


def test_a_map_from_odometry_learns_moved_furniture_while_the_node_runs(ricloc, room, tmp_path):
    folder, changed = tmp_path / "map", refurnished()
    mapping, truth = later_drive(tmp_path / "mapping", room, np.arange(-4, 48) / 48, inset=0)
    ricloc("map", "build", mapping, "--odometry", "--out", folder)
    beside = Map.open(folder).references[10]
    map_from_room = beside.map_from_camera @ truth[int(beside.path.stem)].inverse()
    later, _ = later_drive(tmp_path / "later", changed, np.arange(-0.04, 0.41, 0.02))

    def view(fraction):
        return changed.render(CAMERA, base_at(fraction) @ BASE_FROM_CAMERA), CAMERA, base_at(fraction)

    with running(tmp_path, map=folder, rate=1.0, transform_tolerance=5.0) as rig:
        rig.connected().show(*view(0.0))
        assert rig.relocalize(timeout=60.0).accepted
        rig.show(*view(0.13))
        assert not rig.relocalize().accepted
        rig.show(*view(0.0))
        assert rig.relocalize(timeout=60.0).accepted

        sent = len(rig.transforms)
        assert "as drive 2" in ricloc("map", "update", folder, later)
        rig.show(*view(0.13))
        answer = rig.relocalize(timeout=60.0)
        assert answer.accepted and any(name.startswith("drive2/") for name in answer.details.references)
        assert_near(pose_of(answer.pose), map_from_room @ base_at(0.13), 0.05, 1)

        # Each map→odom is dated ahead by the tolerance, so a listener has no gap while they are closer than that.
        assert np.diff([stamp_of(transform) for transform in rig.transforms[sent:]]).max() < 5 * SECOND
        assert "map_error" not in {result.reason for result in rig.results} and "[ERROR]" not in rig.log
