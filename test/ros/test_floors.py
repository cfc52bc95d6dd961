"""A building of two floors, beside a map server and an AMCL that the test plays."""

import sys
import time

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from nav2_msgs.srv import LoadMap
from std_msgs.msg import String

from ricloc_core import Localizer, Pose
from ricloc_core.errors import InputError
from ricloc_core.io.messages import pose_of, stamp_of
from ricloc_core.robot.thresholds import GRID_SEED_DELAYS
from ricloc_ros.cameras import LATCHED
from ricloc_ros.conversions import camera_info_message, image_message, vector
from ricloc_ros.demo.client import wait_for
from ricloc_ros.parameters import NodeSettings
from ricloc_ros.seeding import Seeding
from support.bags import MAP_FROM_ODOM
from support.building import Floor
from support.paths import ROOT
from support.rig import running
from support.scene import CAMERA, assert_near, base_at, camera_at

BESIDE_AMCL = ["--params-file", str(ROOT / "config/amcl.yaml")]
GRIDS = ["ground=/maps/ground.yaml", "first=/maps/first.yaml"]


@pytest.fixture(scope="module")
def on():
    floors = {"ground": Floor(0), "first": Floor(1)}
    return lambda floor, fraction: (floors[floor].render(CAMERA, camera_at(fraction)), CAMERA, base_at(fraction))


class Nav2:
    """AMCL starts in some other place, and takes each seed. A grid that is `missing` fails to load."""

    def __init__(self, rig):
        self._rig, self.missing, self.grid = rig, set(), None
        self.floors = rig.listen(String, "ricloc/floor", LATCHED)
        self.loads, self.seeds, self._loaded_at = [], [], 0
        rig.node.create_service(LoadMap, "map_server/load_map", self._load)
        rig.node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._seed, 10)
        rig.play_amcl(Pose.planar(5, 5, 1) @ MAP_FROM_ODOM)

    def _load(self, request, response):
        self.loads.append(request.map_url)
        if request.map_url in self.missing:
            response.result = LoadMap.Response.RESULT_MAP_DOES_NOT_EXIST
        else:
            self.grid, self._loaded_at = request.map_url, time.monotonic()
        return response

    def _seed(self, message):
        self.seeds.append((self.floors[-1].data, self.grid, time.monotonic() - self._loaded_at, pose_of(message)))
        self._rig.play_amcl(MAP_FROM_ODOM)


def test_after_a_lift_ride_the_floor_is_said_then_its_grid_is_loaded_and_then_amcl_is_seeded(
    building_map, on, tmp_path
):
    with running(tmp_path, BESIDE_AMCL, map=building_map, floor_maps=GRIDS) as rig:
        nav2 = Nav2(rig)
        rig.connected().set("rate", 2.0)
        rig.show(*on("ground", 0.04))
        wait_for(lambda: len(nav2.seeds) == 2, "the seeds on the ground floor")
        assert nav2.loads == ["/maps/ground.yaml"]

        nav2.missing.add("/maps/first.yaml")
        rig.show(*on("first", 0.04))  # the odometry has not moved
        for fraction in (0.04, 0.05, 0.06, 0.07, 0.08):
            result = rig.visit(*on("first", fraction))
            if result.confirmed and result.floor == "first":
                break
        assert result.confirmed and result.floor == "first"
        assert rig.status("first.yaml of the floor first is not loaded").level == DiagnosticStatus.ERROR
        assert rig.relocalize().floor == "first" and len(nav2.seeds) == 2  # any other time, a request seeds
        assert (rig.figures()["floor"], rig.figures()["loaded_grid"]) == ("first", "none")

        rig.show(*on("first", 0.09))
        nav2.missing.clear()
        wait_for(lambda: len(nav2.seeds) == 4, "the seeds on the first floor")
        for (floor, grid, age, pose), fraction in zip(nav2.seeds, (0.04, 0.04, 0.09, 0.09), strict=True):
            assert grid == f"/maps/{floor}.yaml" and age >= GRID_SEED_DELAYS[0]
            assert_near(pose, base_at(fraction), 0.1, 2)
        assert [message.data for message in nav2.floors] == ["ground", "first"]
        assert rig.status("ok") and not rig.lost[-1].data

        # Accepted poses of a floor that ~/floor did not name yet were held back.
        published = {stamp_of(pose) for pose in rig.poses}
        upstairs = [result for result in rig.results if result.accepted and result.floor == "first"]
        changed = next(stamp_of(result) for result in upstairs if result.confirmed)
        early = {stamp_of(result) for result in upstairs if stamp_of(result) < changed}
        assert early and not early & published and any(stamp >= changed for stamp in published)


def test_without_grids_it_refuses_to_seed_but_a_request_can_name_the_floor(building_map, on, tmp_path):
    with running(tmp_path, map=building_map, autostart=False, publish_initialpose=True) as rig:
        assert not rig.transition("configure") and rig.status("floor_maps has no grid for ground, first")
        assert rig.set("publish_initialpose", False).successful
        assert rig.transition("configure") and rig.transition("activate")
        floors = rig.listen(String, "ricloc/floor", LATCHED)
        unknown = rig.connected().relocalize(floor="attic", timeout=60.0)
        assert unknown.reason == "bad_request" and "ground, first" in unknown.message

        own = {"image": image_message(on("first", 0.05)[0], "", 0), "camera_info": camera_info_message(CAMERA, "", 0)}
        answer = rig.relocalize(**own)
        assert (answer.floor, answer.details.floor) == ("first", "first")
        assert not (floors or rig.poses or rig.results)

        rig.show(*on("first", 0.17))  # both floors look the same here
        rig.status("ok")
        assert rig.relocalize().reason == "ambiguous"
        assert rig.relocalize(floor="first", timeout=60.0).floor == "first"
        here = vector(Point, camera_at(0.17).translation)
        answer = rig.relocalize(floor="ground", prior_position=here, prior_radius=2.0, timeout=60.0)
        assert answer.floor == "ground"
        assert_near(pose_of(answer.pose), base_at(0.17))
        wait_for(lambda: [message.data for message in floors] == ["first", "ground"], "~/floor")


def test_grids_without_nav2_msgs_are_a_clear_error(building_map, monkeypatch):
    monkeypatch.setitem(sys.modules, "nav2_msgs.srv", None)
    with pytest.raises(InputError, match="floor_maps needs the package nav2_msgs"):
        Seeding(None, NodeSettings(floor_maps=GRIDS), Localizer.open(building_map).map.floors, None)
