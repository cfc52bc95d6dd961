import numpy as np

from ricloc_core.multiview.bundle import adjust
from ricloc_core.multiview.observations import Cameras, Observations, triangulate
from support.scene import assert_near, random_pose, synthetic_geometry


def scene(seed):
    rng = np.random.default_rng(seed)
    geometry, poses = synthetic_geometry(rng)
    views, tracks = np.nonzero(geometry.track_visibility)
    rays = (geometry.track_pixels[views, tracks] - [320, 240]) / 500
    return rng, geometry, poses, Observations(tracks, views, rays, np.full(len(rays), 500.0))


def test_triangulation_drops_a_wrong_observation_and_keeps_its_track():
    _, geometry, poses, seen = scene(0)
    seen.rays[200] += 0.1
    points, _, fits = triangulate(Cameras.at(poses), seen, 120, 2.0)
    assert np.flatnonzero(~fits).tolist() == [200]
    assert np.allclose((points - poses[0].translation) @ poses[0].rotation, geometry.query_points, atol=1e-5)


def test_the_query_is_pulled_to_the_truth_in_spite_of_outliers():
    rng, geometry, poses, seen = scene(1)
    seen.rays[::17] += 0.05
    start = Cameras.at([poses[0] @ random_pose(rng, 0.01, 0.002), *poses[1:]])
    assert_near(adjust(start, geometry.query_points, seen, np.zeros(1), 20).cameras.pose(0), poses[0], 1e-3, 0.01)


def test_a_free_reference_leaves_a_wrong_map_pose():
    rng, geometry, poses, seen = scene(2)
    start = Cameras.at([*poses[:-1], poses[-1] @ random_pose(rng, 0.01, 0.002)])
    adjusted = adjust(start, geometry.query_points, seen, np.ones(9), 20).cameras
    assert_near(adjusted.pose(0).inverse() @ adjusted.pose(8), poses[0].inverse() @ poses[8], 0.005, 0.01)
