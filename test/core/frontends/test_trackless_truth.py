"""The da3, dust3r and mast3r front ends and the estimator, around models that know the room's true geometry."""

from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import LocalizationError, Pose, Reason, View
from ricloc_core.frontends.neural.canvas import Canvas, lay_out
from ricloc_core.frontends.protocol import Hints
from support import naver
from support.truth import CASES, Scene, slip_in_drawing, transpose_rotations

torch = pytest.importorskip("torch")
pytest.importorskip("roma")
pytest.importorskip("plumbline")

from ricloc_core.frontends.dust3r import alignment  # noqa: E402
from support.trackless_oracles import OracleDa3, OracleDust3r, OracleMast3r, PairOracle  # noqa: E402

LIMITS = {"depths": 5e-4, "consensus": (1e-3, 0.01), "refined": (2e-3, 0.03), "tracks": 0.1}
LIMITS |= {"intrinsics": 4e-4, "unsupported": 0.05}


class Matched(Scene):
    def slip(self, errors):
        """Keypoints scatter, but to no side."""
        return np.linalg.norm(np.median(errors, axis=0))


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    """The aligner is slow on a CPU, so it gets half the side."""
    torch.set_num_threads(1)
    folder = tmp_path_factory.mktemp("room")
    kinds = {kind.model.name: type("Half", (kind,), {"side": 256}) for kind in (OracleDust3r, OracleMast3r)}
    with naver.installed():
        yield {name: Matched(folder, kind, LIMITS) for name, kind in {"da3": OracleDa3, **kinds}.items()}


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(alignment, "ALIGNER_STEPS", 60)


@pytest.mark.parametrize(
    ("name", "case"), [*(("da3", case) for case in CASES), ("dust3r", "mixed"), ("mast3r", "distorted")]
)
def test_true_geometry_gives_the_true_pose(scenes, name, case):
    assert scenes[name].faults(case) == {}


@pytest.mark.parametrize("name", ["da3", "dust3r"])
def test_a_half_pixel_slip_in_drawing_is_noticed(scenes, name, monkeypatch):
    slip_in_drawing(monkeypatch)
    assert "depths" in scenes[name].faults("distorted")


def test_a_half_pixel_slip_on_the_way_back_is_noticed(scenes, monkeypatch):
    back, shift = Canvas.image_from_canvas.fget, np.array([[1, 0, 0], [0, 1, 0.5], [0, 0, 1]])
    monkeypatch.setattr(Canvas, "image_from_canvas", property(lambda canvas: back(canvas) @ shift))
    assert {"tracks", "intrinsics"} <= scenes["da3"].faults("one camera").keys()


@pytest.mark.parametrize("name", ["da3", "dust3r"])
def test_a_transposed_rotation_is_noticed(scenes, name, monkeypatch, few_steps):
    transpose_rotations(monkeypatch)
    assert scenes[name].faults("distorted")["consensus"][1] > 1


def test_the_tracks_are_independent_of_the_network_so_both_scores_show_its_errors(scenes):
    (exact, low), (noisy, high) = (scenes["da3"].solve("one camera", noise=noise)[:2] for noise in (1, 8))
    assert np.array_equal(exact.track_pixels, noisy.track_pixels)
    assert high.sigma_cons > 2 * low.sigma_cons and high.sigma_disp > 2 * low.sigma_disp


@pytest.mark.parametrize("name", ["da3", "dust3r"])
def test_the_references_poses_are_never_looked_at(scenes, name, few_steps):
    front_end, query, references = scenes[name].prepare("distorted")
    moved = [replace(reference, map_from_camera=Pose.identity()) for reference in references[:2]]
    one, other = (front_end.reconstruct(query.load(), given, Hints()) for given in (references[:2], moved))
    assert all(np.array_equal(array, getattr(other, key)) for key, array in vars(one).items())


def test_an_image_with_no_matches_costs_no_pass(scenes, other_room):
    front_end, query, references = scenes["da3"].prepare("one camera")
    front_end.network = replace(front_end.network, model=None)
    elsewhere = View(other_room.render(query.camera, query.map_from_camera), query.camera)
    with pytest.raises(LocalizationError) as caught:
        front_end.reconstruct(elsewhere, references, Hints())
    assert caught.value.reason is Reason.NO_MATCH


def test_the_papers_preset_gives_a_pose_without_tracks_too_but_no_covariance(scenes, monkeypatch):
    monkeypatch.setattr("ricloc_core.frontends.neural.matches.MIN_ESSENTIAL_INLIERS", 10**6)
    _, estimate, query, _ = scenes["da3"].solve("one camera", preset="paper")
    assert estimate.sigma_cons is None and estimate.map_from_camera.distance_to(query.map_from_camera)[0] < 1e-3


def test_with_the_papers_preset_the_aligner_gets_every_pixel(scenes, monkeypatch, few_steps):
    monkeypatch.setattr(scenes["dust3r"].front_end, "side", 192)
    front_end, query, references = scenes["dust3r"].prepare("one camera", preset="paper")
    canvases = lay_out([query.camera] * 3, front_end.style)
    viewpoints, depth = front_end.predict(query.load(), references[:2], canvases)
    turned = query.map_from_camera.rotation.T @ references[0].map_from_camera.rotation
    assert depth.shape == (144, 192)
    assert viewpoints.rotations[0] @ viewpoints.rotations[1].T == pytest.approx(turned, abs=2e-3)


def test_a_view_that_the_aligner_cannot_place_is_not_left_at_the_origin(scenes, monkeypatch):
    answer = PairOracle._downstream_head

    def unsure(*arguments):
        found = answer(*arguments)
        return found | {"conf": torch.ones_like(found["conf"])}

    monkeypatch.setattr(PairOracle, "_downstream_head", unsure)
    with pytest.raises(LocalizationError, match="no pose for one of the views"):
        scenes["dust3r"].solve("distorted")
