"""A build searches each image once and matches each pair once, whichever of its steps need them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import Settings
from ricloc_core.keypoints import matcher, sift
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.detections import Detections
from ricloc_core.map_building.edit import add_references
from ricloc_core.map_building.refine import matching
from ricloc_core.map_building.refine.matching import KeypointFiles, match_views
from ricloc_core.map_store.store import Map
from ricloc_core.support import threads


@pytest.fixture
def counted(monkeypatch):
    """Counts a function's calls by a key of their arguments. One thread works, since two may miss a cache at once."""
    monkeypatch.setattr(threads, "_limit", 1)

    def count(module, name, key):
        calls, function = Counter(), getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.update([key(*given)]) or function(*given))
        return calls

    return count


@pytest.mark.parametrize("refine", [True, False])
def test_a_build_and_an_addition_repeat_no_search(mapping, tmp_path, counted, refine):
    detected = counted(sift, "_detect", lambda view, search: (view.image.tobytes(), search))
    matched = counted(matcher, "mutual_neighbours", lambda a, b: frozenset([a.tobytes(), b.tobytes()]))
    build_map(mapping[:5], tmp_path / "map", Settings(refine=refine))
    assert len(detected) >= 5 and set(detected.values()) == {1}
    assert len(matched) >= 7 and set(matched.values()) == {1}

    detected.clear()
    matched.clear()
    add_references(tmp_path / "map", mapping[5:7])
    assert set(detected.values()) == set(matched.values()) == {1}


def test_matching_the_views_again_verifies_only_the_further_pairs(room_map, tmp_path, counted):
    stored, verified = Map.open(room_map), counted(matching, "_verified", lambda *_: "pairs")
    keypoints = KeypointFiles(tmp_path, stored.references, sift.Sift(stored.settings.features))
    everything = np.ones(len(stored.index), bool)
    first, before = match_views(keypoints, stored.index, range(1), [], everything), verified["pairs"]
    second = match_views(keypoints, stored.index, range(1), [(3, 4)], everything)
    assert verified["pairs"] == before + 1
    assert second.pairs.tolist() == [*first.pairs.tolist(), [3, 4]]


def test_a_shared_detection_still_obeys_each_views_own_mask(mapping):
    detector, image = sift.Sift(Settings().features), mapping[0]
    mask = np.zeros((image.camera.height, image.camera.width), bool)
    mask[:, : image.camera.width // 2] = True
    detections, masked = Detections(), replace(image, mask=mask)
    found = [detector.keypoints(detections.shared(each).load()) for each in (masked, image)]
    assert 0 < len(found[0]) < len(found[1])
    for keypoints, each in zip(found, (masked, image), strict=True):
        np.testing.assert_array_equal(keypoints.rays, detector.keypoints(each.load()).rays)
