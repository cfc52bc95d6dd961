"""A costly front end runs only so often for one image."""

import copy

import numpy as np
import pytest

from ricloc_core import Localizer, Reason
from ricloc_core.errors import FAULTS, LocalizationError
from ricloc_core.io.colmap import read_model
from ricloc_core.map_building.build import build_map
from ricloc_core.pipeline import mirror
from ricloc_core.pipeline.solver import Solver
from ricloc_core.views import MirroredView
from support.paths import shared
from support.scene import CAMERA, MAPPED, assert_near, camera_at

TRUTH = camera_at(0.11)


def run(localizer, image, camera=CAMERA, setting=None, fault=None, **attributes):
    """The result with the same front end posing as a costly one, and what each pass was of."""
    stored, frontend, passes = copy.copy(localizer.map), copy.copy(localizer.solver.frontend), []

    def reconstruct(view, references, hints):
        passes.append("mirror" if isinstance(view, MirroredView) else "image")
        if fault and len(passes) > 1:
            raise LocalizationError(fault, "the model failed")
        return localizer.solver.frontend.reconstruct(view, references, hints)

    stored.settings = stored.settings.updated({"max_passes": setting})
    vars(frontend).update({"cheap": False, "max_passes": 2, "reconstruct": reconstruct} | attributes)
    solver = Solver(stored, frontend, localizer.solver.retrieval)
    return Localizer(solver, localizer.calibration).localize(np.ascontiguousarray(image), camera), passes


@pytest.fixture(scope="module")
def image(room):
    return room.render(CAMERA, TRUTH)


def test_the_front_ends_own_threshold_decides_on_a_fine_pass(localizer, image):
    easy, hard = (run(localizer, image, comfortable_sigma=sigma) for sigma in (1, 0))
    assert (easy[1], hard[1]) == (["image"], ["image", "image"])
    for result, _ in (easy, hard):
        assert result.accepted
        assert_near(result.map_from_camera, TRUTH)
    assert run(localizer, image, least_support=1000)[0].reason is Reason.THIN_SUPPORT


@pytest.mark.parametrize(("setting", "count"), [(None, 2), (1, 1)])
def test_an_unknown_place_stops_at_the_limit(localizer, other_room, setting, count):
    result, passes = run(localizer, other_room.render(CAMERA, TRUTH), setting=setting)
    assert result.reason is Reason.NO_MATCH and len(passes) == count


def test_a_look_alike_is_tested_before_a_fine_pass_and_one_left_untested_rejects(with_twin, image):
    localizer = with_twin(MAPPED[5:11])
    tested, passes = run(localizer, image, comfortable_sigma=0)
    assert tested.reason is Reason.AMBIGUOUS and "apart" in tested.message and len(passes) == 2
    untested, passes = run(localizer, image, setting=1)
    assert untested.reason is Reason.AMBIGUOUS and len(passes) == 1
    assert "look-alike" in untested.message and "max_passes" in untested.message


def test_a_place_that_failed_once_is_not_left_for_its_twin(with_twin, image):
    localizer, seen = with_twin(MAPPED[3:13]), []
    localizer = Localizer(localizer.solver, localizer.calibration.model_copy(update={"threshold": 100.0}))
    localizer.map.settings = localizer.map.settings.updated({"references": 4})

    def reconstruct(view, references, hints):
        seen.append(references[0].map_from_camera.translation)
        if len(seen) == 1:
            raise LocalizationError(Reason.NO_ALIGNMENT, "a weak pass")
        return localizer.solver.frontend.reconstruct(view, references, hints)

    assert run(localizer, image, reconstruct=reconstruct)[0].reason is Reason.AMBIGUOUS
    assert np.linalg.norm(seen[1] - seen[0]) < 5


def test_keypoints_save_the_mirror_images_pass_where_retrieval_cannot_tell(localizer, image, monkeypatch):
    monkeypatch.setattr(mirror, "MIRROR_LEAD", 100)
    result, passes = run(localizer, image)
    assert result.accepted and passes == ["image"]

    monkeypatch.setattr(mirror, "MIN_SCREENING_INLIERS", 10_000)  # as in other light
    result, passes = run(localizer, image, comfortable_sigma=0)
    assert result.accepted and passes == ["image", "mirror"]
    result, passes = run(localizer, image, setting=1)
    assert result.reason is Reason.AMBIGUOUS and "mirror image" in result.message and passes == ["image"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_competitor_whose_pass_failed_is_not_ruled_out(localizer, with_twin, image, fault, monkeypatch):
    result, passes = run(with_twin(MAPPED[5:11]), image, fault=fault)
    assert result.reason is fault and passes == ["image", "image"]

    monkeypatch.setattr(mirror, "MIRROR_LEAD", 100)
    monkeypatch.setattr(mirror, "MIN_SCREENING_INLIERS", 10_000)
    result, passes = run(localizer, image, fault=fault)
    assert result.reason is fault and passes == ["image", "mirror"]


@pytest.mark.slow
def test_keypoints_do_not_clear_the_mirror_image_of_a_symmetric_facade(tmp_path):
    scene = shared("scenes/castle")
    build_map(read_model(scene / "map/sparse"), tmp_path / "map")
    localizer, verdicts = Localizer.open(tmp_path / "map"), []
    for view in (query.load() for query in read_model(scene / "queries/sparse")[::2]):
        verdicts.append(run(localizer, view.image[:, ::-1], view.camera)[0].reason)
    assert None not in verdicts and Reason.AMBIGUOUS in verdicts
