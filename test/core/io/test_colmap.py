import shutil
import struct

import cv2
import numpy as np
import pytest

from ricloc_core import Camera, InputError
from ricloc_core.io.colmap import find_model, read_model
from ricloc_core.io.sources import read_posed
from ricloc_core.views import read_image
from support.paths import shared

CAMERAS = "# a comment\n1 PINHOLE 64 48 50 50 32 24\n"
IMAGES = "# a comment\n1 1 0 0 0 1 2 3 1 a.jpg\n10.5 20.5 -1 11 21 7\n2 0.6 0 0.8 0 4 5 6 1 hall/é b.JPG\n\n"


@pytest.fixture
def model(tmp_path):
    def write(images=IMAGES, cameras=CAMERAS, encoding="utf-8", folder="sparse"):
        (tmp_path / "images" / "hall").mkdir(parents=True, exist_ok=True)
        for name in ("a.jpg", "hall/é b.JPG"):
            (tmp_path / "images" / name).write_bytes(cv2.imencode(".jpg", np.zeros((48, 64), np.uint8))[1].tobytes())
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / "cameras.txt").write_bytes(cameras.encode(encoding))
        (tmp_path / folder / "images.txt").write_bytes(images.encode(encoding))
        return tmp_path

    return write


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16"},
        {"encoding": "utf-16-le"},
        {"images": IMAGES.replace("\n", "\r\n"), "cameras": CAMERAS.replace("\n", "\r\n")},
        {"images": IMAGES.replace(" ", "\t").replace("é\tb", "é b"), "cameras": CAMERAS.replace(" ", "\t")},
        {"images": IMAGES.replace("10.5 20.5 -1 11 21 7\n", "")},
        {"images": IMAGES.replace("10.5 20.5 -1 11 21 7", "")},
        {"images": IMAGES.replace("hall/", "hall\\")},
        {"images": IMAGES.replace("0.6 0 0.8", "0.603 0 0.804")},
        {"folder": "sparse/0"},
        {"folder": "dense/sparse"},
    ],
)
def test_a_model_as_people_save_it_reads_like_the_clean_one(model, variant):
    first, second = read_posed(model(**variant))
    assert (first.name, second.name, second.camera.params) == ("a.jpg", "hall/é b.JPG", (50, 50, 32, 24))
    assert np.allclose(
        [first.map_from_camera.translation, second.map_from_camera.translation], [[-1, -2, -3], [6.88, -5, -2.16]]
    )
    assert second.load().image.shape == (48, 64)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 0 0 0", "1 0 0 0 0", "images.txt, line 2.*quaternion is zero"),
        ("1 2 3 1", "1 nan 3 1", "images.txt, line 2.*NaN"),
        ("hall/é b.JPG", "a.jpg", "images.txt.*duplicate.*a.jpg"),
        ("a.jpg", "gone.jpg", "1 of 2 images are missing.*gone.jpg"),
        ("a.jpg", "../a.jpg", "line 2.*inside its folder"),
        ("3 1 a.jpg", "3 9 a.jpg", "line 2: camera 9"),
        ("0.6 0 0.8", "0,6 0 0,8", "line 4: expected IMAGE_ID"),
        (" hall/é b.JPG", "", "line 4: expected IMAGE_ID"),
    ],
)
def test_a_bad_model_gets_the_file_and_the_cause(model, old, new, message):
    with pytest.raises(InputError, match=message):
        read_posed(model(IMAGES.replace(old, new)))


def test_an_image_of_another_size_than_its_camera_is_named(model):
    with pytest.raises(InputError, match=r"a\.jpg.*64×48.*128×96"):
        read_posed(model(cameras=CAMERAS.replace("64 48", "128 96")))[0].load()


def test_an_exif_orientation_is_ignored_and_a_truncated_jpeg_is_refused(tmp_path):
    image = np.random.default_rng(0).integers(0, 255, (48, 64), np.uint8)
    jpeg = cv2.imencode(".jpg", image)[1].tobytes()
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, 6, 0)
    (tmp_path / "a.jpg").write_bytes(jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:])
    assert cv2.imread(str(tmp_path / "a.jpg")).shape[:2] == (64, 48)
    assert read_image(tmp_path / "a.jpg").shape == (48, 64)
    (tmp_path / "a.jpg").write_bytes(jpeg[: len(jpeg) // 2])
    with pytest.raises(InputError, match="truncated"):
        read_image(tmp_path / "a.jpg")


def test_a_binary_model_reads_like_its_text_and_a_truncated_one_is_named(mapping, tmp_path):
    pytest.importorskip("pycolmap").Reconstruction(str(mapping[0].path.parents[1] / "sparse")).write_binary(
        str(tmp_path)
    )
    (tmp_path / "points3D.bin").unlink()
    for found, written in zip(read_model(tmp_path), mapping, strict=True):
        assert (found.name, found.camera) == (written.name, written.camera)
        assert max(found.map_from_camera.distance_to(written.map_from_camera)) < 1e-9
    (tmp_path / "images.bin").write_bytes((tmp_path / "images.bin").read_bytes()[:-30])
    with pytest.raises(InputError, match=r"images\.bin.*truncated"):
        read_model(tmp_path)


@pytest.mark.parametrize("name", ["bin_classic", "bin_rigs_frames_b", "text_simple_pinhole_maupertuis"])
def test_real_models_read_as_pycolmap_reads_them(name):
    folder = find_model(shared(f"inputs/colmap/{name}"))
    theirs, ours = pytest.importorskip("pycolmap").Reconstruction(str(folder)).images, read_model(folder)
    assert len(ours) == len(theirs) > 0
    for image in ours:
        assert np.allclose(image.map_from_camera.translation, theirs[image.id].projection_center(), atol=1e-4)


def test_a_real_model_with_commas_and_no_images_says_what_it_lacks(tmp_path):
    folder = shutil.copytree(shared("inputs/colmap/text_fisheye_t265"), tmp_path / "model")
    assert {image.camera.model for image in read_model(folder)} == {"OPENCV_FISHEYE"}
    with pytest.raises(InputError, match="6 of 6 images are missing"):
        read_posed(folder)


def write_binary_model(folder, number, params):
    """One image, whose camera has the model with that number."""
    pytest.importorskip("pycolmap")
    (folder / "cameras.bin").write_bytes(struct.pack(f"<QIiQQ{len(params)}d", 1, 7, number, 64, 48, *params))
    (folder / "images.bin").write_bytes(struct.pack("<QI7dI6sQ", 1, 1, 1, 0, 0, 0, 0, 0, 0, 7, b"a.jpg", 0))


@pytest.mark.parametrize(
    ("number", "params", "model"),
    [
        (12, (50, 32, 24, -0.1), "SIMPLE_DIVISION"),
        (13, (50, 51, 32, 24, -0.1), "DIVISION"),
        (14, (50, 32, 24), "SIMPLE_FISHEYE"),
        (15, (50, 51, 32, 24), "FISHEYE"),
        (16, (50, 51, 32, 24, 0.6, 1.1), "EUCM"),
    ],
)
def test_colmap_4s_binary_cameras_are_read_with_any_pycolmap(tmp_path, number, params, model):
    write_binary_model(tmp_path, number, params)
    assert read_model(tmp_path)[0].camera == Camera(model, 64, 48, params)


@pytest.mark.parametrize(
    ("number", "params", "words"),
    [(17, (64, 48), "panoramas are not supported"), (99, (), "model number 99 is unknown")],
)
def test_a_binary_camera_that_is_not_supported_is_named(tmp_path, number, params, words):
    write_binary_model(tmp_path, number, params)
    with pytest.raises(InputError, match=rf"cameras\.bin.*{words}"):
        read_model(tmp_path)


def test_a_legacy_code_page_may_be_in_a_comment_but_not_in_a_name(model):
    images, cameras = (text.replace("a comment", "Büro") for text in (IMAGES, CAMERAS))
    assert len(read_model(model(images.replace("é", "e"), cameras, "cp1252") / "sparse")) == 2
    with pytest.raises(InputError, match=r"images\.txt, line 4.*save it as UTF-8"):
        read_posed(model(images, cameras, "cp1252"))
