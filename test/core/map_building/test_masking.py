import json
from dataclasses import replace

import cv2
import numpy as np
import pytest

from ricloc_core import Camera, Localizer
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building.build import build_map
from ricloc_core.map_store.store import Map
from support.scene import CAMERA, assert_near


def with_body(image, other_room):
    """A textured part of the robot in one corner, and a caption with no background in another."""
    image = image.copy()
    image[170:, 190:] = other_room._atlas[:70, :130]
    return cv2.putText(image, "CAM 2 #4821", (8, 24), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 2)


@pytest.fixture(scope="module")
def body_map(mapping, other_room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("body")
    images = [replace(image, path=folder / image.name) for image in mapping]
    for image, plain in zip(images, mapping, strict=True):
        cv2.imwrite(str(image.path), with_body(cv2.imread(str(plain.path)), other_room))
    build_map(images, folder / "map")
    return folder / "map"


def test_the_robots_body_is_found_and_little_else(body_map, room_map):
    mask = Map.open(body_map).masks.of(CAMERA)
    assert mask[180:230, 200:310].mean() > 0.9 and not mask[50:150].any()
    assert not Map.open(room_map).manifest.masks


def test_it_is_masked_in_a_query_and_places_no_other_room(body_map, queries, other_room):
    localizer, query = Localizer.open(body_map), queries[4]
    result = localizer.localize(with_body(query.load().image, other_room), CAMERA)
    assert result.accepted
    assert_near(result.map_from_camera, query.map_from_camera)
    elsewhere = with_body(other_room.render(CAMERA, query.map_from_camera), other_room)
    assert localizer.localize(elsewhere, CAMERA).support == 0


def test_a_mask_serves_its_camera_at_any_size_and_no_other(body_map):
    masks = Map.open(body_map).masks
    assert masks.of(Camera("PINHOLE", 640, 480, (480, 476, 326, 236)))[400, 500]
    assert masks.of(Camera("PINHOLE", 320, 240, (400, 400, 160, 120))) is None
    assert masks.of(Camera("PINHOLE", 320, 180, (240, 240, 160, 90))) is None


def test_a_stated_mask_is_stored_used_and_kept_by_a_rebuild(ricloc, mapping, queries, tmp_path):
    mask, folder = np.full((240, 320), 255, np.uint8), tmp_path / "map"
    mask[:, :160] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    cv2.imwrite(str(tmp_path / "square.png"), mask[:, 80:])
    write_model(tmp_path / "model", mapping[4:10])
    build = "map", "build", tmp_path / "model", "--images", mapping[0].path.parent, "--out", folder, "--mask"
    assert "the mask is 240×240" in ricloc(*build, tmp_path / "square.png", status=1)
    ricloc(*build, tmp_path / "mask.png")
    ricloc("map", "rebuild", folder)
    geometry = Localizer.open(folder).localize_file(queries[3].path, CAMERA).candidate.geometry
    assert geometry.track_pixels[0, :, 0].min() > 158 and len(geometry.query_points) > 30

    cv2.imwrite(str(tmp_path / "other.png"), 255 - mask)  # which leaves only what the map has masked
    row = json.loads(ricloc("localize", folder, queries[3].path, "--json", "--mask", tmp_path / "other.png"))
    assert row["support"] < len(geometry.query_points) / 2
