import re

import pytest

from ricloc_core import Camera, Reason
from ricloc_core.pipeline.guards.camera import confirms_calibration
from support.scene import assert_near, camera_at

TRUTH = camera_at(0.11)
TRUE = Camera("OPENCV", 400, 300, (290, 290, 204, 148, 0, 0, 0, 0))


def told(message):
    return {name: float(value) for name, value in re.findall(r"(fx|cx|cy|k1) (-?[\d.]+)", message)}


@pytest.mark.parametrize(
    "params", [(320, 320, 204, 148), (380, 380, 204, 148), (145, 145, 102, 74), (290, 290, 244, 148)], ids=str
)
def test_a_wrong_calibration_is_rejected_with_the_values_that_fit(localizer, room, params):
    result = localizer.localize(room.render(TRUE, TRUTH), Camera("PINHOLE", 400, 300, params))
    assert result.reason is Reason.WRONG_CALIBRATION
    values = told(result.message)
    assert [values["fx"], values["cx"], values["cy"]] == pytest.approx([290, 204, 148], abs=15)


def test_distortion_that_the_calibration_lacks_is_named(localizer, room):
    wide = Camera("OPENCV", 400, 300, (250, 250, 200, 150, -0.25, 0.06, 0, 0))
    image = room.render(wide, TRUTH)
    result = localizer.localize(image, Camera("PINHOLE", 400, 300, wide.params[:4]))
    assert result.reason is Reason.WRONG_CALIBRATION and told(result.message)["k1"] == pytest.approx(-0.25, abs=0.07)
    assert_near(localizer.localize(image, wide).map_from_camera, TRUTH)


def test_a_calibration_that_is_nearly_right_passes(localizer, room):
    assert localizer.localize(room.render(TRUE, TRUTH), Camera("PINHOLE", 400, 300, (291.5, 291.5, 205, 147))).accepted


@pytest.mark.parametrize(("focal", "shown_right"), [(290, True), (265, False)])
def test_only_an_image_that_fits_its_focal_length_best_shows_it_right(localizer, room, focal, shown_right):
    image, given = room.render(TRUE, TRUTH), Camera("PINHOLE", 400, 300, (focal, focal, 204, 148))
    assert confirms_calibration(localizer.localize(image, given).candidate, given) == shown_right
