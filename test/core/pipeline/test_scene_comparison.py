import numpy as np
import pytest

from ricloc_core.multiview.evidence import Expectation, KeypointEvidence, Matches
from ricloc_core.pipeline.scene_comparison import SceneComparison
from support.things import PINHOLE


@pytest.mark.parametrize(("sure_share", "contradiction"), [(0.9, 0.5), (0.1, 0)], ids=["same light", "other light"])
def test_faint_tracks_confirm_a_part_only_where_everything_has_changed(sure_share, contradiction):
    """The left half's landmarks are found. The right half has tracks, but too little alike to count as found."""
    rng = np.random.default_rng(0)
    rays = rng.uniform(-1, 1, (2000, 2)) * PINHOLE.slopes
    found, still = rays[:, 0] < 0, np.zeros(len(rays))
    expected = Expectation(rays, found, found & (rng.random(len(rays)) < sure_share), still == 0, still, still)
    evidence = KeypointEvidence(rays, Matches(rays[:0], np.zeros((0, 3)), PINHOLE.focal), [expected], rays, None)
    assert SceneComparison(evidence, PINHOLE, 1.0).contradiction == pytest.approx(contradiction)
