from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ricloc_core import FrontEnd, Pose, PosedImage, Reason, Settings, View
from ricloc_core.multiview.evidence import SecondPose
from ricloc_core.pipeline import competitors
from ricloc_core.pipeline.competitors import compare, mirror_images, other_places, second_poses
from ricloc_core.pipeline.mirror import MirrorScreen
from ricloc_core.pipeline.query import Query
from ricloc_core.pipeline.solution import Solution
from ricloc_core.retrieval.pool import Pool
from support.scene import CAMERA, synthetic_candidate, synthetic_geometry

DISTANCES = np.linspace(1.0, 2.0, 6)
CHEAP = SimpleNamespace(cheap=True, narrow_extent=FrontEnd.narrow_extent)
NOTHING = Solution(None, None)


def reason_from(found):
    objection = compare(found)
    return objection and objection.reason


def test_two_attempts_are_compared_by_their_refined_poses():
    geometry, poses = synthetic_geometry(np.random.default_rng(6))
    found = synthetic_candidate(geometry, poses[1:])
    aside = found.map_from_camera.shifted(np.array([0, 0, 0, 0.15, 0, 0]))
    noisy = replace(found, estimate=replace(found.estimate, rotation=aside.rotation.T))
    turned = replace(found, refinement=replace(found.refinement, map_from_camera=aside))
    reasons = [reason_from(other_places(Solution(found, None), [Solution(c, None)], 0)) for c in (noisy, turned)]
    assert reasons == [None, Reason.AMBIGUOUS]


@pytest.mark.parametrize(("share", "reason"), [(0.8, Reason.AMBIGUOUS), (0.2, None)])
def test_a_second_pose_of_the_same_attempt_competes_too(share, reason):
    geometry, poses = synthetic_geometry(np.random.default_rng(7))
    evidence = SimpleNamespace(second_pose=SecondPose(poses[0].shifted(np.array([2.0, 0, 0, 0, 0, 0])), share))
    comparison = SimpleNamespace(evidence=evidence, contradiction=0)
    assert reason_from(second_poses(replace(synthetic_candidate(geometry, poses[1:]), comparison=comparison))) is reason


def fitting(coverage, support=200, fine=False, found=0.5):
    comparison = SimpleNamespace(found_share=found)
    candidate = SimpleNamespace(
        coverage=coverage, support=support, pool_distances=DISTANCES, comparison=comparison, ranks="its own"
    )
    return Solution(candidate, None, fine)


@pytest.fixture
def judge(monkeypatch):
    def run(answer, mirror, nearest, in_place=NOTHING):
        """The verdict, and how the mirror image was solved. `in_place` is what the answer's references make of it."""
        references = [PosedImage(str(n), None, CAMERA, Pose.planar(n / 4, 0, 0), n) for n in range(6)]
        view, solved = View(np.zeros((240, 320), np.uint8), CAMERA), []
        query, mirrored = (Query(view, Pool(references, DISTANCES - 1 + first, 3.0)) for first in (1, nearest))

        def attempt(asked, ranks, fine):
            solved.append(ranks if asked is not mirrored else "fine" if fine else "coarse")
            return mirror if asked is mirrored else in_place

        monkeypatch.setattr(competitors, "solve_places", lambda *_: solved.append("search") or [mirror])
        screen = MirrorScreen(SimpleNamespace(query=query, mirrored=lambda: mirrored), CHEAP, None, None)
        reconstructor = SimpleNamespace(attempt=attempt, frontend=CHEAP, settings=Settings(references=4))
        return reason_from(mirror_images(answer, screen, reconstructor)), solved

    return run


def test_a_broad_answer_stands_untested_where_its_mirror_image_resembles_nothing(judge):
    assert judge(fitting(0.5), fitting(0.5), 1.4) == (None, [])


@pytest.mark.parametrize("fine", [False, True])
def test_a_mirror_image_that_resembles_the_map_gets_the_same_effort(judge, fine):
    assert judge(fitting(0.5, fine=fine), fitting(0.5), 1.05) == (Reason.AMBIGUOUS, ["fine" if fine else "coarse"])


def test_one_that_resembles_it_more_than_the_image_does_is_also_solved_with_the_answers_references(judge):
    assert judge(fitting(0.3), NOTHING, 0.95, in_place=fitting(0.5)) == (Reason.AMBIGUOUS, ["coarse", "its own"])
    assert judge(fitting(0.3), NOTHING, 0.95, in_place=fitting(0.1)) == (None, ["coarse", "its own"])


def test_an_answer_that_finds_few_details_needs_a_greater_lead_to_stand_untested(judge):
    assert judge(fitting(0.4), fitting(0.5), 1.15) == (None, [])
    assert judge(fitting(0.4, found=0.1), fitting(0.5), 1.15) == (Reason.AMBIGUOUS, ["coarse"])


def test_details_settle_no_draw_where_the_mirror_image_retrieves_clearly_better(judge):
    assert judge(fitting(0.5), fitting(0.5, found=0.3), 0.95)[0] is None
    assert judge(fitting(0.5), fitting(0.5, found=0.3), 0.85)[0] is Reason.AMBIGUOUS


def test_a_narrow_answer_is_always_tested_and_by_coverage_not_by_tracks(judge):
    assert judge(fitting(0.1, support=330), fitting(0.15, support=130), 1.4)[0] is Reason.AMBIGUOUS
    assert judge(fitting(0.15, support=130), fitting(0.1, support=330), 1.4) == (None, ["coarse"])
    assert judge(fitting(0.15, fine=True), fitting(0.1), 1.4) == (None, ["search"])


def test_a_draw_in_coverage_is_settled_by_the_details(judge):
    assert judge(fitting(0.5), fitting(0.5, found=0.3), 1.0)[0] is None
    assert judge(fitting(0.5), fitting(0.5, found=0.48), 1.0)[0] is Reason.AMBIGUOUS
    assert judge(fitting(0.5), fitting(0.7, found=0.3), 1.0)[0] is Reason.AMBIGUOUS
