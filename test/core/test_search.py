from types import SimpleNamespace

import numpy as np
import pytest

from ricloc_core import Pose, PosedImage, Reason
from ricloc_core.retrieval.pool import Pool
from ricloc_core.search import Solution, against_mirror_image
from support.scene import CAMERA

DISTANCES = np.linspace(1.0, 2.0, 6)


def fitting(extent, support=200, thorough=False):
    return Solution(SimpleNamespace(extent=extent, support=support, pool_distances=DISTANCES), None, thorough)


def judge(answer, rival, nearest, monkeypatch):
    """The verdict, and how the mirror image was tried."""
    references = [PosedImage(str(n), None, CAMERA, Pose.planar(n / 4, 0, 0), n) for n in range(6)]
    tried = []

    def attempt(ranks, thorough):
        tried.append("thorough" if thorough else "quick")
        return rival

    monkeypatch.setattr("ricloc_core.search.search", lambda *_: tried.append("search") or rival)
    verdict = against_mirror_image(answer, Pool(references, DISTANCES - 1 + nearest, 3.0), 4, attempt, True)
    return verdict.objection and verdict.objection.reason, tried


def test_a_broad_answer_stands_untested_where_its_mirror_image_resembles_nothing(monkeypatch):
    assert judge(fitting(0.5), fitting(0.5), 1.4, monkeypatch) == (None, [])


@pytest.mark.parametrize("thorough", [False, True])
def test_a_mirror_image_that_resembles_the_map_gets_the_same_effort(thorough, monkeypatch):
    verdict = judge(fitting(0.5, thorough=thorough), fitting(0.5), 1.05, monkeypatch)
    assert verdict == (Reason.AMBIGUOUS, ["thorough" if thorough else "quick"])


def test_a_narrow_answer_is_always_tested_and_by_extent_not_by_tracks(monkeypatch):
    assert judge(fitting(0.1, support=330), fitting(0.15, support=130), 1.4, monkeypatch)[0] is Reason.AMBIGUOUS
    assert judge(fitting(0.15, support=130), fitting(0.1, support=330), 1.4, monkeypatch) == (None, ["search"])
