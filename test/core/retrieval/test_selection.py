import numpy as np
import pytest

from ricloc_core import Pose, PosedImage
from ricloc_core.retrieval import index
from ricloc_core.retrieval.index import Index
from ricloc_core.retrieval.pool import Pool
from support.scene import CAMERA


def pool_at(xs):
    poses = [Pose(np.eye(3), np.array([x, 0.0, 0.0])) for x in xs]
    return Pool([PosedImage(str(n), None, CAMERA, pose, n) for n, pose in enumerate(poses)], np.arange(len(xs)), 3.0)


def test_near_duplicates_give_way_to_references_with_a_baseline():
    pool = pool_at([*np.linspace(0, 0.005, 30), 0.3, -0.3, 0.6])
    assert set(pool.select(pool.cluster_of(0), 4)) == {0, 30, 31, 32}


def test_well_spread_references_are_taken_by_rank():
    pool = pool_at(np.arange(10) * 0.2)
    assert pool.select(pool.cluster_of(0), 4).tolist() == [0, 1, 2, 3]


def test_a_distant_look_alike_is_not_mixed_in():
    pool = pool_at([0, 30, 0.3, 30.3, 0.6, 30.6])
    assert sorted(pool.select(pool.cluster_of(0), 8)) == [0, 2, 4]


@pytest.mark.slow
def test_a_large_index_finds_what_exact_search_finds_and_honours_a_mask(tmp_path):
    rng, count = np.random.default_rng(0), 3 * index.EXACT_UP_TO
    descriptors = (rng.normal(size=(count, 40)) @ rng.normal(size=(40, 512))).astype(np.float32)
    descriptors /= np.linalg.norm(descriptors, axis=1, keepdims=True)
    stored, allowed = Index.write(tmp_path, descriptors, count), np.arange(count) % 2 == 1
    distances = ((descriptors - descriptors[6]) ** 2).sum(1)
    rows, found = stored.search(descriptors[6], 10)
    assert rows.tolist() == distances.argsort()[:10].tolist()
    assert np.allclose(found, distances[rows], atol=1e-3)
    assert (
        stored.search(descriptors[6], 10, allowed)[0].tolist()
        == np.where(allowed, distances, 9).argsort()[:10].tolist()
    )
