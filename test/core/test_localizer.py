import json
import re

import cv2
import numpy as np
import pytest

from ricloc_core import Camera, Localizer, Prior, Reason, Settings, SetupError
from ricloc_core.io.colmap import read_model
from ricloc_core.map_building.build import build_map
from support.paths import shared
from support.scene import CAMERA, ELSEWHERE, MAPPED, assert_near, camera_at, photograph

pytestmark = pytest.mark.slow

TRUTH = camera_at(0.11)


@pytest.fixture(scope="module")
def image(room):
    return room.render(CAMERA, TRUTH)


def test_an_image_of_the_room_is_placed_and_keeps_its_hypotheses(localizer, image):
    result = localizer.localize(image, CAMERA)
    assert result.accepted
    assert_near(result.map_from_camera, TRUTH, 0.01, 0.2)
    assert len(result.estimate.hypotheses.centers) == len(result.references) >= 3
    assert 0 < result.sigma_disp < 0.05
    assert np.linalg.eigvalsh(result.covariance).min() > 0
    assert json.loads(json.dumps(result.to_row("a"), allow_nan=False))["reason"] is None


def test_the_same_image_gives_the_same_answer(localizer, room_map, image):
    first, second = localizer.localize(image, CAMERA), Localizer.open(room_map).localize(image, CAMERA)
    assert first.position.tolist() == second.position.tolist()


@pytest.mark.parametrize(
    "camera",
    [
        Camera("OPENCV_FISHEYE", 400, 400, (190, 190, 204, 197, 0.02, -0.01, 0, 0)),
        Camera("OPENCV", 400, 300, (280, 280, 190, 160, -0.28, 0.07, 0.001, 0)),
        Camera("SIMPLE_PINHOLE", 300, 420, (330, 150, 210)),
    ],
    ids=["fisheye", "distorted", "portrait"],
)
def test_another_camera_than_the_maps_works_in_grey(localizer, room, camera):
    result = localizer.localize(cv2.cvtColor(room.render(camera, TRUTH), cv2.COLOR_RGB2GRAY), camera)
    assert result.accepted
    assert_near(result.map_from_camera, TRUTH, 0.02, 0.3)


def test_another_room_and_a_mirror_image_are_rejected(localizer, other_room, image):
    assert localizer.localize(other_room.render(CAMERA, TRUTH), CAMERA).reason is Reason.NO_MATCH
    assert not localizer.localize(image[:, ::-1], CAMERA).accepted


def test_the_mirror_image_of_a_symmetric_facade_is_rejected(tmp_path):
    scene = shared("scenes/castle")
    build_map(read_model(scene / "map/sparse"), tmp_path / "map")
    view, localizer = read_model(scene / "queries/sparse")[3].load(), Localizer.open(tmp_path / "map")
    assert localizer.localize(view.image, view.camera).accepted
    assert localizer.localize(view.image[:, ::-1], view.camera).reason is Reason.AMBIGUOUS


def test_a_dark_a_blurred_and_a_half_covered_image_are_placed(localizer, image):
    covered = image.copy()
    covered[:, :160] = 0
    for result in (localizer.localize(i, CAMERA) for i in (image // 12, cv2.blur(image, (9, 3)), covered)):
        assert result.accepted
        assert_near(result.map_from_camera, TRUTH, 0.1, 2)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (np.full((240, 320, 3), 128, np.uint8), Reason.NO_FEATURES),
        (np.tile(np.arange(240, dtype=np.uint8)[:, None], 320), Reason.NO_FEATURES),
        (np.zeros((120, 160), np.uint8), Reason.SIZE_MISMATCH),
        (np.zeros((240, 320), np.float32), Reason.BAD_IMAGE),
        (None, Reason.BAD_IMAGE),
    ],
)
def test_an_unusable_image_has_a_reason_and_no_pose(localizer, bad, reason):
    result = localizer.localize(bad, CAMERA)
    assert (result.accepted, result.reason, result.position, result.covariance) == (False, reason, None, None)


def test_a_score_just_above_the_threshold_reads_as_above_it(localizer, image):
    threshold = localizer.calibration.score(localizer.localize(image, CAMERA).estimate) * (1 - 1e-9)
    strict = Localizer(localizer.solver, localizer.calibration.model_copy(update={"threshold": threshold}))
    score, tau = strict.localize(image, CAMERA).message.removeprefix("the score ").split(" is above τ = ")
    assert float(score) > float(tau)


def test_a_pose_above_the_threshold_is_rejected_but_kept(localizer, image):
    strict = Localizer(localizer.solver, localizer.calibration.model_copy(update={"threshold": 1e-3}))
    result = strict.localize(image, CAMERA)
    assert result.reason is Reason.UNCERTAIN
    assert_near(result.map_from_camera, TRUTH)


def test_a_prior_limits_the_references(localizer, image):
    near = localizer.localize(image, CAMERA, Prior(TRUTH.translation, 0.7))
    assert near.accepted
    assert all(r.map_from_camera.distance_to(TRUTH)[0] <= 0.7 for r in near.references)
    assert localizer.localize(image, CAMERA, Prior([50, 0, 0], 1)).reason is Reason.TOO_FEW_REFERENCES


def test_a_map_of_two_images_rejects(mapping, image, tmp_path, caplog):
    build_map(mapping[7:9], tmp_path / "map")
    assert "3 references or more" in caplog.text
    assert Localizer.open(tmp_path / "map").localize(image, CAMERA).reason is Reason.TOO_FEW_REFERENCES


def test_references_that_turn_on_one_spot_fix_no_scale(room, image, tmp_path):
    spot = camera_at(0.1)
    poses = [spot.shifted(np.array([0, 0, 0, 0, 0, turn])) for turn in np.linspace(-0.3, 0.3, 5)]
    build_map(photograph(room, tmp_path, poses), tmp_path / "map")
    result = Localizer.open(tmp_path / "map").localize(image, CAMERA)
    assert (result.reason, result.position) == (Reason.NO_BASELINE, None)


def test_two_places_that_look_alike_are_ambiguous_until_a_prior_chooses(with_twin, image):
    localizer = with_twin(MAPPED[5:11])
    assert localizer.localize(image, CAMERA).reason is Reason.AMBIGUOUS
    chosen = localizer.localize(image, CAMERA, Prior((ELSEWHERE @ TRUTH).translation, 5))
    assert chosen.accepted
    assert_near(chosen.map_from_camera, ELSEWHERE @ TRUTH)


def test_the_check_names_places_that_look_alike_and_blames_no_pose(with_twin, room_map, ricloc):
    said = ricloc("map", "check", with_twin(MAPPED[5:11]).map.folder)
    assert re.findall(r"look alike: \d\d.jpg and t\d\d.jpg", said) and "bad reference" not in said
    assert "look alike" not in ricloc("map", "check", room_map)


def test_a_look_alike_of_only_two_references_is_ambiguous_too(with_twin, image):
    assert with_twin(MAPPED[7:9]).localize(image, CAMERA).reason is Reason.AMBIGUOUS


def test_the_papers_preset_takes_the_top_k_and_returns_the_consensus(mapping, image, tmp_path):
    calibration = build_map(mapping[3:13], tmp_path / "map", Settings(preset="paper"))
    assert (calibration.method, calibration.refine) == ("coverage", False)
    result = Localizer.open(tmp_path / "map").localize(image, CAMERA)
    assert result.candidate.ranks.tolist() == list(range(8)) and len(result.references) == 8
    assert result.position.tolist() == result.estimate.center.tolist()
    assert_near(result.map_from_camera, TRUTH)


@pytest.fixture
def probe(probe_map, plugin_path, monkeypatch):
    monkeypatch.syspath_prepend(plugin_path)
    return lambda fault: Localizer.open(probe_map, {"plugin.fault": fault})


def test_nan_from_a_front_end_is_a_rejection(probe, image):
    result = probe("nan").localize(image, CAMERA)
    assert (result.reason, result.position) == (Reason.INVALID_GEOMETRY, None)


def test_the_scalar_fallback_is_always_rejected(probe, image):
    result = probe("no_tracks").localize(image, CAMERA)
    assert (result.reason, result.sigma_joint, result.covariance) == (Reason.NO_COVARIANCE, None, None)
    assert_near(result.map_from_camera, TRUTH)


def test_a_third_party_adds_a_front_end_and_retrieval_by_entry_points(
    mapping, image, plugin_path, monkeypatch, tmp_path
):
    settings = Settings(frontend="probe", retrieval="thumbnail", plugin={"fault": "plain"})
    with monkeypatch.context() as installed:
        installed.syspath_prepend(plugin_path)
        build_map(mapping[5:11], tmp_path / "map", settings)
        result = Localizer.open(tmp_path / "map").localize(image, CAMERA)
    assert result.accepted
    assert_near(result.map_from_camera, TRUTH)
    with pytest.raises(SetupError, match="'thumbnail' is not among the installed"):
        Localizer.open(tmp_path / "map")
