"""The whole way: a bag with rough poses, a wrong mount and a lag, to a live node on the same robot."""

from ricloc_core.io.messages import SECOND, pose_of
from ricloc_core.simulation.robot import BASE_FROM_CAMERA
from ricloc_ros.demo.client import wait_for
from support.bags import MAP_FROM_ODOM
from support.rig import running
from support.rough import WRONG_MOUNT, base_after
from support.scene import CAMERA, assert_near


def in_the_bags_frame(image, info):
    image.header.frame_id = info.header.frame_id = "optical"
    return image, info


def test_map_to_odom_is_right_with_the_wrong_mount_in_tf_and_once_it_is_mended(rough_map, room, tmp_path):
    def drive(stamp):
        """To and fro. The image is of 0.12 s before its stamp."""
        then, now = (base_after(3 + abs((stamp / SECOND - lag) % 8 - 4)) for lag in (0.12, 0))
        return room.render(CAMERA, then @ BASE_FROM_CAMERA), CAMERA, MAP_FROM_ODOM.inverse() @ now

    with running(tmp_path, map=rough_map, stamp_offset=-0.12) as rig:
        rig.tamper = in_the_bags_frame
        rig.connected().scene = drive
        for mount in (WRONG_MOUNT, BASE_FROM_CAMERA):
            rig.send_mounts({"optical": mount})
            rig.status("ok")
            assert rig.relocalize(timeout=20.0).accepted
            sent = len(rig.transforms)
            wait_for(lambda sent=sent: len(rig.transforms) > sent + 2, "map→odom")
            base = base_after(5)
            assert_near(pose_of(rig.transforms[-1]) @ MAP_FROM_ODOM.inverse() @ base, base, 0.05, 1.0)
