from dataclasses import replace

import cv2
import numpy as np
import pytest

from ricloc_core import Settings
from ricloc_core.keypoints import matcher as matcher_module
from ricloc_core.keypoints.matcher import Matcher
from ricloc_core.keypoints.matching import match, mutual_neighbours, usac_essential_inliers
from ricloc_core.keypoints.sift import Sift

RATIOS = Sift.matching.check_ratio, Sift.matching.pair_ratio, Sift.matching.link_ratio


@pytest.fixture(scope="module")
def two(mapping):
    """Two overlapping references, each with its keypoints."""
    images = [replace(image, id=number) for number, image in enumerate(mapping[:2])]
    return {image: Sift(Settings().features).keypoints(image.load()) for image in images}


def test_one_search_gives_the_matches_for_every_ratio_in_both_orders(two, monkeypatch):
    searches = []
    monkeypatch.setattr(
        matcher_module, "mutual_neighbours", lambda a, b: searches.append(len(a)) or mutual_neighbours(a, b)
    )
    matcher = Matcher(two.get, Sift.matching)
    for a, b in (list(two)[::-1], list(two)):
        for ratio in RATIOS:
            expected = match(two[a].descriptors, two[b].descriptors, ratio)
            assert len(expected[0]) > 50
            np.testing.assert_array_equal(matcher.match(a, b, ratio), expected)
    assert len(searches) == 1


def test_a_ratio_looser_than_the_kept_matches_is_refused(two):
    with pytest.raises(ValueError, match="only up to a ratio of"):
        Matcher(two.get, Sift.matching).match(*two, max(RATIOS) + 0.01)


@pytest.mark.parametrize("count", [0, 1])
def test_an_image_with_next_to_no_keypoints_matches_nothing(two, count):
    a, b = two
    matcher = Matcher({a: two[a], b: two[b][np.arange(count)]}.get, Sift.matching)
    assert [len(indices) for pair in ((a, b), (b, a)) for indices in matcher.match(*pair, RATIOS[0])] == [0] * 4


def test_a_repeated_descriptor_is_no_match_for_the_other_image(two):
    a, b = two
    matcher = Matcher({a: two[a], b: two[b][np.tile(np.arange(len(two[b])), 2)]}.get, Sift.matching)
    assert len(matcher.match(a, b, RATIOS[-1])[0]) == 0


@pytest.mark.parametrize("has_usac", [True, False])
def test_usac_finds_the_true_matches_and_ransac_does_where_opencv_lacks_it(has_usac, monkeypatch):
    def without_usac(a, b, matrix, method, *rest, find=cv2.findEssentialMat):
        if method != cv2.RANSAC:
            raise cv2.error("no LAPACK")
        return find(a, b, matrix, method, *rest)

    if not has_usac:
        monkeypatch.setattr(cv2, "findEssentialMat", without_usac)
    rng = np.random.default_rng(0)
    a = rng.uniform(-0.5, 0.5, (200, 2))
    b = a - np.array([0.4, 0.1]) / rng.uniform(2, 6, (200, 1)) + rng.normal(0, 0.0005, a.shape)
    b[:60] = rng.uniform(-0.5, 0.5, (60, 2))
    inliers = usac_essential_inliers(a, b, 0.004, 200)
    assert inliers[60:].mean() > 0.9 and inliers[:60].mean() < 0.1
