"""Image files as cameras save them: turned by EXIF, or in 16 bits."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from ricloc_core import Camera, Localizer, Pose
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building.build import build_map
from ricloc_core.map_store.masks import read_mask
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.support.images import to_uint8
from ricloc_core.views import read_photo
from support.scene import MAPPED, assert_near, camera_at, photograph

pytestmark = pytest.mark.slow

UNDO = {2: np.fliplr, 3: lambda image: np.rot90(image, 2), 6: np.rot90, 8: lambda image: np.rot90(image, -1)}


def save(path, stored, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(np.ascontiguousarray(stored)).save(path, exif=exif, quality=95)
    return path


@pytest.mark.parametrize("suffix", ["jpg", "png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_photo_is_shown_as_a_viewer_shows_it(tmp_path, orientation, suffix):
    path = save(tmp_path / f"a.{suffix}", np.random.default_rng(0).integers(0, 255, (48, 64), np.uint8), orientation)
    with Image.open(path) as image:
        shown = np.array(ImageOps.exif_transpose(image))
    photo = read_photo(path, Camera("SIMPLE_PINHOLE", *shown.shape[::-1], [50, 9, 9]), lambda: True)
    assert np.abs(photo.image.astype(int) - shown).max() <= 2 and not photo.ignored


@pytest.mark.parametrize("orientation", UNDO)
def test_a_turned_photo_gets_the_pose_of_the_picture(localizer, queries, tmp_path, orientation):
    query = queries[2]
    path = save(tmp_path / "a.jpg", UNDO[orientation](query.load().image), orientation)
    result = localizer.localize_file(path, query.camera)
    assert result.accepted
    assert_near(result.map_from_camera, query.map_from_camera)
    if orientation > 4:  # as a reference, only where the size leaves no doubt
        assert replace(query, path=path).load().image.shape == query.load().image.shape


def test_a_camera_of_the_stored_pixels_keeps_them_and_says_so(ricloc, room_map, queries, tmp_path, caplog):
    for orientation, options in ((6, []), (3, ["--exif", "stored"])):
        path = save(tmp_path / "a.jpg", queries[2].load().image, orientation)
        row = json.loads(ricloc("localize", room_map, path, "--json", *options))
        assert_near(Pose.from_quaternion(row["position"], row["orientation_xyzw"]), queries[2].map_from_camera)
    assert caplog.text.count("not as EXIF turns them") == 1
    assert "EXIF" in ricloc("localize", room_map, save(path, np.zeros((50, 60), np.uint8), 6), status=1)


def test_a_models_poses_are_of_the_stored_pixels_and_so_are_its_maps_queries(ricloc, mapping, tmp_path, caplog):
    (tmp_path / "images").mkdir()
    tagged = [replace(i, path=save(tmp_path / "images" / i.name, i.load().image, 3)) for i in mapping[:7]]
    write_model(tmp_path / "sparse", tagged[:3] + tagged[4:])
    ricloc("map", "build", tmp_path, "--out", tmp_path / "map")
    assert "EXIF orientation is not applied" in caplog.text
    result = Localizer.open(tmp_path / "map").localize_file(tagged[3].path, tagged[3].camera)
    assert_near(result.map_from_camera, tagged[3].map_from_camera)


@pytest.mark.parametrize(("base", "gain"), [(0, 4), (29000, 3), (8000, 0.5)])
@pytest.mark.parametrize("fault", ["none", "stuck", "column", "lamp", "border"])
def test_16_bits_keep_their_contrast(queries, base, gain, fault):
    grey = queries[0].load().grey()
    deep, sound = (base + gain * grey.astype(float)).astype(np.uint16), np.s_[30:, 30:]
    if fault == "stuck":
        deep[3, 3], deep[5, 5], deep[7, 7] = 65535, 0, 60000
    elif fault != "none":
        where, value = {"column": (np.s_[:, 9], 50000), "lamp": (np.s_[:25, :25], 45000), "border": (np.s_[:25], 0)}[
            fault
        ]
        deep[where] = value
    found = to_uint8(deep)[sound]
    assert found.std() > 0.95 * grey[sound].std() and np.corrcoef(found.ravel(), grey[sound].ravel())[0, 1] > 0.995


def test_a_thermal_file_is_placed_and_a_deep_mask_stays_a_mask(localizer, queries, tmp_path):
    deep = 29000 + 3 * queries[2].load().grey().astype(np.uint16)
    deep[9, 9] = 65535
    cv2.imwrite(str(tmp_path / "a.tiff"), deep)
    result = localizer.localize_file(tmp_path / "a.tiff", queries[2].camera)
    assert result.accepted
    assert_near(result.map_from_camera, queries[2].map_from_camera)
    cv2.imwrite(str(tmp_path / "mask.png"), np.pad(np.full((99, 100), 1023, np.uint16), ((1, 0), (0, 0))))
    assert read_mask(tmp_path / "mask.png").sum() == 100


@pytest.mark.parametrize(("model", "lens"), [("DIVISION", [-0.15]), ("EUCM", [0.6, 1.1])])
def test_a_map_is_built_and_used_with_colmap_4s_lenses(room, tmp_path, model, lens):
    camera = Camera(model, 320, 240, [240, 238, 163, 118, *lens])
    poses = [*(on_lap(fraction) @ BASE_FROM_CAMERA for fraction in MAPPED[:7]), camera_at(0.05)]
    *images, query = photograph(room, tmp_path, poses, camera)
    build_map(images, tmp_path / "map")
    result = Localizer.open(tmp_path / "map").localize_file(query.path, camera)
    assert result.accepted
    assert_near(result.map_from_camera, query.map_from_camera)
