import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ricloc_core import InputError, Localizer, Pose
from ricloc_core.map_building.align import Similarity
from ricloc_core.map_building.frame_offset import find_offset
from ricloc_core.map_store.drives import DriveRecord
from ricloc_core.map_store.manifest import read_manifest, restate_manifest
from ricloc_core.pose import BODY_FROM_OPTICAL
from support.bags import record
from support.scene import CAMERA, assert_near, camera_at, in_frame, photograph, random_pose

NEW_FROM_OLD = Pose.planar(1.2, -0.9, np.radians(25))


def drive(motion=NEW_FROM_OLD, scale=1.0, metres=60.0, radius=15.0, count=120):
    """Our poses along an arc, each with that of a localizer in another frame that wanders by 4 cm and 1°."""
    rng, similarity, pairs = np.random.default_rng(0), Similarity(scale, motion, 0, []), []
    for angle in np.linspace(0, metres / radius, count):
        ours = Pose.planar(radius * np.sin(angle), radius * (1 - np.cos(angle)), angle) @ BODY_FROM_OPTICAL
        pairs.append((ours, similarity.apply(ours) @ random_pose(rng, 0.025, 0.01)))
    return pairs


def lost_for(pairs, count):
    return [(ours, Pose.planar(2, 1, 0) @ theirs if n < count else theirs) for n, (ours, theirs) in enumerate(pairs)]


@pytest.mark.parametrize("radius", [15.0, 1e6])
def test_level_frames_get_a_planar_motion_also_from_a_straight_drive_with_a_lost_start(radius):
    offset = find_offset(lost_for(drive(radius=radius), 20), 0, 0.3, scalable=True)
    assert offset.planar and offset.fitting == 100 and offset.similarity.scale == 1
    assert offset.similarity.motion.rotation[2, 2] == pytest.approx(1, abs=1e-12)
    assert_near(offset.similarity.motion, NEW_FROM_OLD, 0.02, 0.05)


@pytest.mark.parametrize("degrees", [2, 90])
def test_a_tilt_that_the_drive_shows_is_kept(degrees):
    motion = NEW_FROM_OLD @ Pose(Rotation.from_euler("x", degrees, degrees=True).as_matrix(), np.zeros(3))
    offset = find_offset(drive(motion), 0, 0.3)
    assert not offset.planar
    assert_near(offset.similarity.motion, motion, 0.02, 0.05)


def test_a_scale_is_fitted_only_where_it_is_allowed_and_the_drive_shows_it():
    for scale in (1.02, 7.0):
        assert find_offset(drive(scale=scale), 0, 0.3, scalable=True).similarity.scale == pytest.approx(scale, 1e-3)
    assert find_offset(drive(scale=1.02, metres=2, count=12), 0, 0.3, scalable=True).similarity.scale == 1
    assert find_offset(drive(scale=1.005), 0, 0.3).similarity.scale == 1
    with pytest.raises(InputError, match=r"only with a scale of 1\.1.*--scale"):
        find_offset(drive(scale=1.1), 0, 0.3)


@pytest.mark.parametrize(
    ("pairs", "mismatches", "cause"),
    [
        (lost_for(drive(), 50), 0, "not .* one constant offset: at best 70 of 120"),
        (drive(count=4), 0, "too few images"),
        (drive(metres=0), 0, "too few images"),
        (drive(metres=1, count=8), 0, "span only"),
        (drive(), 200, "only looks like"),
    ],
)
def test_a_drive_that_shows_no_constant_offset_is_refused_with_the_cause(pairs, mismatches, cause):
    with pytest.raises(InputError, match=cause):
        find_offset(pairs, mismatches, 0.3)


def test_a_long_stand_of_a_lost_localizer_does_not_outvote_the_drive():
    pairs = drive()
    assert_near(find_offset(lost_for([pairs[0]] * 1000 + pairs, 1000), 0, 0.3).similarity.motion, NEW_FROM_OLD)


def test_eval_names_the_offset_and_align_removes_it(ricloc, own_map, queries, tmp_path):
    bag = record(tmp_path / "bag", in_frame(queries, NEW_FROM_OLD))
    said = ricloc("eval", own_map, bag, "--out", tmp_path / "before")
    assert "one constant offset, of 1.50 m and 25.0°" in said and "ricloc map align" in said
    assert "one constant offset" in (tmp_path / "before/report.html").read_text()
    found = json.loads((tmp_path / "before/summary.json").read_text())["frame_offset"]
    assert_near(Pose.from_quaternion(found["position"], found["orientation_xyzw"]), NEW_FROM_OLD, 0.03, 0.3)

    assert "Moved the map in the plane by 1.50 m and 25.0°; 9 of 9" in ricloc("map", "align", own_map, bag)
    assert ricloc("eval", own_map, bag, "--out", tmp_path / "after").startswith("No accepted pose is far off")
    assert "frame_offset" not in json.loads((tmp_path / "after/summary.json").read_text())


def test_a_map_from_odometry_takes_the_localizers_scale(ricloc, own_map, queries, tmp_path):
    manifest = read_manifest(own_map)
    odometry = DriveRecord(number=1, name="drive", poses="odometry", first_id=1, last_id=manifest.next_id - 1)
    restate_manifest(own_map, manifest.model_copy(update={"drives": [odometry]}))
    similarity = Similarity(1.08, NEW_FROM_OLD, 0, [])
    bag = record(tmp_path / "bag", [similarity.move(image) for image in queries])
    assert "with a scale of 1.0" in ricloc("map", "align", own_map, bag)
    result = Localizer.open(own_map).localize(queries[0].load().image, CAMERA)
    assert_near(result.map_from_camera, similarity.apply(queries[0].map_from_camera), 0.02)


def test_a_bag_that_cannot_align_the_map_says_why_and_changes_nothing(ricloc, own_map, queries, other_room, tmp_path):
    jumping = [*queries[:4], *in_frame(queries[4:], NEW_FROM_OLD)]
    elsewhere = photograph(other_room, tmp_path, [camera_at(fraction) for fraction in (0.05, 0.15)])
    before = (own_map / "manifest.json").read_bytes()
    for images, poses, cause in (
        (queries[:2], "odometry", "has no localizer's poses"),
        (jumping, "tf", "at best 5 of 9 fit"),
        (elsewhere, "tf", "2 were rejected, 2 as `no_match`"),
    ):
        bag = record(tmp_path / cause[:5], images, poses=poses)
        assert cause in ricloc("map", "align", own_map, bag, status=1)
    assert (own_map / "manifest.json").read_bytes() == before
