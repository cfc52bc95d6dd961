from types import SimpleNamespace

import numpy as np
import pytest

from ricloc_core import FrontEnd, Pose, PosedImage, Reason, Settings
from ricloc_core.pipeline.guards import mirror
from ricloc_core.pipeline.query import Solution
from ricloc_core.retrieval.pool import Pool
from support.scene import CAMERA

DISTANCES = np.linspace(1.0, 2.0, 6)
CHEAP = SimpleNamespace(cheap=True, narrow_extent=FrontEnd.narrow_extent)
NOTHING = Solution(None, None)


def fitting(extent, support=200, thorough=False, found=0.5):
    comparison = SimpleNamespace(found=found)
    candidate = SimpleNamespace(
        extent=extent, support=support, pool_distances=DISTANCES, comparison=comparison, ranks="its own"
    )
    return Solution(candidate, None, thorough)


def judge(answer, rival, nearest, in_place=None):
    """The verdict, and how the mirror image was tried. `in_place` is its try with the answer's references."""
    references = [PosedImage(str(n), None, CAMERA, Pose.planar(n / 4, 0, 0), n) for n in range(6)]
    mirrored, tried = SimpleNamespace(pool=Pool(references, DISTANCES - 1 + nearest, 3.0)), []

    def try_mirrored(query, selections=None):
        if query is not mirrored:
            tried.extend(selection.ranks for selection in selections)
            return in_place or NOTHING
        tried.extend(["thorough" if s.thorough else "quick" for s in selections] if selections else ["search"])
        return rival

    solver = SimpleNamespace(answer=try_mirrored, frontend=CHEAP, map=SimpleNamespace(settings=Settings(references=4)))
    query = SimpleNamespace(solver=solver, best=answer, mirrored=lambda: mirrored, mirrored_in_place=lambda: None)
    objection = mirror.check(answer.candidate, query)
    return objection and objection.reason, tried


def test_a_broad_answer_stands_untested_where_its_mirror_image_resembles_nothing():
    assert judge(fitting(0.5), fitting(0.5), 1.4) == (None, [])


@pytest.mark.parametrize("thorough", [False, True])
def test_a_mirror_image_that_resembles_the_map_gets_the_same_effort(thorough):
    verdict = judge(fitting(0.5, thorough=thorough), fitting(0.5), 1.05)
    assert verdict == (Reason.AMBIGUOUS, ["thorough" if thorough else "quick"])


def test_one_that_resembles_it_more_than_the_image_does_is_also_tried_with_the_answers_references():
    assert judge(fitting(0.3), NOTHING, 0.95, in_place=fitting(0.5)) == (Reason.AMBIGUOUS, ["quick", "its own"])
    assert judge(fitting(0.3), NOTHING, 0.95, in_place=fitting(0.1)) == (None, ["quick", "its own"])


def test_an_answer_that_finds_few_details_needs_a_greater_lead_to_stand_untested():
    assert judge(fitting(0.4), fitting(0.5), 1.15) == (None, [])
    assert judge(fitting(0.4, found=0.1), fitting(0.5), 1.15) == (Reason.AMBIGUOUS, ["quick"])


def test_details_settle_no_draw_where_the_mirror_image_retrieves_clearly_better():
    assert judge(fitting(0.5), fitting(0.5, found=0.3), 0.95)[0] is None
    assert judge(fitting(0.5), fitting(0.5, found=0.3), 0.85)[0] is Reason.AMBIGUOUS


def test_a_narrow_answer_is_always_tested_and_by_extent_not_by_tracks():
    assert judge(fitting(0.1, support=330), fitting(0.15, support=130), 1.4)[0] is Reason.AMBIGUOUS
    assert judge(fitting(0.15, support=130), fitting(0.1, support=330), 1.4) == (None, ["quick"])
    assert judge(fitting(0.15, thorough=True), fitting(0.1), 1.4) == (None, ["search"])


def test_a_draw_in_extent_is_settled_by_the_details():
    assert judge(fitting(0.5), fitting(0.5, found=0.3), 1.0)[0] is None
    assert judge(fitting(0.5), fitting(0.5, found=0.48), 1.0)[0] is Reason.AMBIGUOUS
    assert judge(fitting(0.5), fitting(0.7, found=0.3), 1.0)[0] is Reason.AMBIGUOUS
