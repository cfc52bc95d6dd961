import numpy as np
import pytest

from ricloc_core import Localizer, Pose
from ricloc_core.frontends.features.initial_pose import initial_poses
from ricloc_core.frontends.features.store import FeatureStore, Landmarks
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.sift import Sift
from ricloc_core.keypoints.xfeat import Xfeat
from ricloc_core.multiview.observations import Observations
from ricloc_core.multiview.resection import project
from support.scene import CAMERA, camera_at


@pytest.mark.parametrize("seed", range(3))
def test_matches_to_repeated_structure_do_not_pull_the_pose_along_a_facade(seed):
    """A pose 3 m aside fits the facade within a few pixels, and the false matches exactly."""
    rng, aside = np.random.default_rng(seed), Pose.identity().shifted(np.array([3, 0, 0, 0, -3 / 38.5, 0]))
    facade = rng.uniform([-18, -8, 35], [18, 8, 35], (120, 3))
    wing = rng.uniform([8, -5, 20], [12, 5, 22], (45, 3))
    rays = np.r_[project(facade, Pose.identity()), project(wing, aside)] + rng.normal(0, 0.3 / 400, (165, 2))
    query = Keypoints(rays, rng.integers(0, 100, (165, 128), np.uint8), np.full(165, 2.0), 400.0)
    landmarks = Landmarks(
        query.descriptors, np.r_[facade, wing], Observations.none(), np.ones(165), np.zeros(3), np.eye(3)
    )
    assert np.linalg.norm(initial_poses(query, [landmarks], Sift.matching, thorough=False)[0][0].translation) < 0.5


@pytest.mark.parametrize(("shifted", "poses"), [(25, 2), (8, 1)])
def test_a_few_matches_to_the_next_pillar_give_a_second_pose(shifted, poses):
    rng, next_bay = np.random.default_rng(0), Pose.identity().shifted(np.array([2.0, 0, 0, 0, 0, 0]))
    points = rng.uniform([-3, -2, 6], [3, 2, 12], (35 + shifted, 3))
    rays = np.r_[project(points[:35], Pose.identity()), project(points[35:], next_bay)]
    query = Keypoints(rays, rng.integers(-99, 99, (len(rays), 64), np.int8), np.full(len(rays), 2.0), 400.0)
    landmarks = Landmarks(query.descriptors, points, Observations.none(), np.ones(len(rays)), np.zeros(3), np.eye(3))
    found = [pose.translation[0] for pose in initial_poses(query, [landmarks], Xfeat.matching, thorough=True)[0]]
    assert found == pytest.approx([0, 2][:poses], abs=0.01)


def test_tracks_differ_in_confidence(localizer, room):
    geometry = localizer.localize(room.render(CAMERA, camera_at(0.11)), CAMERA).candidate.geometry
    confidence = geometry.track_confidence[geometry.track_visibility > 0]
    assert 0 < confidence.min() < 0.5 * confidence.max() <= 0.5


def test_a_preloaded_map_reads_no_file_for_a_query(room_map, localizer, room, monkeypatch):
    image, preloaded = room.render(CAMERA, camera_at(0.11)), Localizer.open(room_map)
    expected = localizer.localize(image, CAMERA).position
    preloaded.preload()
    monkeypatch.delattr(FeatureStore, "_path")
    assert preloaded.localize(image, CAMERA).position.tolist() == expected.tolist()
