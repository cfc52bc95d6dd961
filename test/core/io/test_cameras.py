from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ricloc_core import InputError, LocalizationError, Reason
from ricloc_core.io.cameras import camera_from_info, read_camera
from ricloc_core.io.encodings import decode_message
from ricloc_core.io.messages import camera_info_topic, looks_rectified

RGB = np.full((8, 12, 3), (200, 120, 40), np.uint8)
YAML = """image_width: 640
image_height: 480
camera_matrix:
  data: [500, 0, 319.5, 0, 510, 239.5, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  data: [-0.1, 1e-2, 0, 0, 0]
"""


def raw(encoding, pixels, height=8, padding=5, big=False):
    rows = np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    return SimpleNamespace(
        encoding=encoding, height=height, width=12, step=rows.shape[1], is_bigendian=big, data=rows.tobytes()
    )


def mosaic(pattern):
    return np.tile(np.array([RGB[0, 0, "rgb".index(colour)] for colour in pattern]).reshape(2, 2), (4, 6))


Y, U, V = 132, 81, 169  # that colour, in BT.601
ALPHA = np.full((8, 12, 1), 9, np.uint8)
COLOURED = [
    raw("rgb8", RGB),
    raw("bgr8", RGB[..., ::-1]),
    raw("rgba8", np.dstack([RGB, ALPHA])),
    raw("bgra8", np.dstack([RGB[..., ::-1], ALPHA])),
    *(raw(f"bayer_{pattern}8", mosaic(pattern)) for pattern in ("rggb", "bggr", "gbrg", "grbg")),
    raw("yuv422", np.tile(np.uint8([U, Y, V, Y]), (8, 6))),
    raw("yuv422_yuy2", np.tile(np.uint8([Y, U, Y, V]), (8, 6))),
    raw("nv21", np.vstack([np.full((8, 12), Y, np.uint8), np.tile(np.uint8([V, U]), (4, 6))])),
    SimpleNamespace(format="rgb8; png compressed bgr8", data=cv2.imencode(".png", RGB[..., ::-1])[1]),
    SimpleNamespace(format="bayer_rggb8; png compressed ", data=cv2.imencode(".png", mosaic("rggb"))[1]),
]


@pytest.mark.parametrize("message", COLOURED, ids=lambda message: getattr(message, "encoding", "compressed"))
def test_every_encoding_gives_the_same_colour_in_spite_of_padded_rows(message):
    assert np.abs(decode_message(message).astype(int) - RGB).max() <= 3


@pytest.mark.parametrize("order", "<>")
def test_mono16_is_scaled_whatever_its_byte_order_and_depth(order):
    grey = np.linspace(0, 255, 96).astype(np.uint8).reshape(8, 12)
    message = raw("mono16", (grey.astype(int) * 16).astype(f"{order}u2"), big=order == ">")
    assert np.array_equal(decode_message(message), grey)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (raw("rgb8", RGB[:5]), "truncated"),
        (raw("16UC1", RGB), "depth"),
        (raw("hsv8", RGB), "not supported"),
        (SimpleNamespace(format="jpeg", data=b"nonsense"), "not an image"),
    ],
)
def test_a_bad_image_has_its_reason(message, words):
    with pytest.raises(LocalizationError, match=words) as caught:
        decode_message(message)
    assert caught.value.reason is Reason.BAD_IMAGE


def info(**changes):
    fields = {"k": [500, 0, 319.5, 0, 500, 239.5, 0, 0, 1], "d": [-0.1, 0.01, 0, 0, 0], "r": np.eye(3).ravel()}
    fields |= {"p": [450, 0, 300, 0, 0, 450, 230, 0, 0, 0, 1, 0], "distortion_model": "plumb_bob"}
    return SimpleNamespace(**{"width": 640, "height": 480, **fields, **changes})


def test_binning_and_a_region_keep_each_pixels_ray():
    region = SimpleNamespace(x_offset=100, y_offset=40, width=400, height=300, do_rectify=False)
    full, small = (camera_from_info(i, False).camera for i in (info(), info(binning_x=2, binning_y=2, roi=region)))
    assert (small.width, small.height) == (200, 150)
    assert np.allclose(small.unproject(np.array([[10.0, 20]])), full.unproject(np.array([[120.5, 80.5]])))


def test_a_rectified_image_goes_with_p_and_r():
    turn = Rotation.from_rotvec([0, 0.05, 0]).as_matrix()
    found = camera_from_info(info(r=turn.ravel()), True)
    assert (found.camera.model, found.camera.params) == ("PINHOLE", (450, 450, 300.5, 230.5))
    assert np.allclose(found.optical_from_camera.rotation, turn.T)


def test_distortion_models_are_told_apart():
    def model(name, terms):
        return camera_from_info(info(distortion_model=name, d=[0.01] * terms), False).camera.model

    assert [model("equidistant", 4), model("rational_polynomial", 8)] == ["OPENCV_FISHEYE", "FULL_OPENCV"]
    assert model("Brown Conrady", 4) == "OPENCV"
    for bad in (info(k=[0] * 9), info(distortion_model="omni")):
        with pytest.raises(LocalizationError) as caught:
            camera_from_info(bad, False)
        assert caught.value.reason is Reason.UNCALIBRATED_CAMERA


@pytest.mark.parametrize(
    "data",
    [
        YAML.encode(),
        YAML.encode("utf-16"),
        YAML.replace("\n", "\r\n").encode("utf-8-sig"),
        YAML.replace("  ", "\t").encode(),
    ],
)
def test_a_calibration_file_as_people_save_it(tmp_path, data):
    (tmp_path / "camera.yaml").write_bytes(data)
    assert read_camera(tmp_path / "camera.yaml").camera.params == (500, 510, 320, 240, -0.1, 0.01, 0, 0)


def test_a_calibration_file_that_lacks_something_says_what(tmp_path):
    (tmp_path / "camera.yaml").write_text(YAML.replace("image_height", "height"))
    with pytest.raises(InputError, match=r"camera\.yaml.*image_height"):
        read_camera(tmp_path / "camera.yaml")


def test_topic_names_give_the_sibling_and_whether_it_is_rectified():
    assert camera_info_topic("/front/image_raw/compressed") == "/front/camera_info"
    assert camera_info_topic("image") == "camera_info"
    assert looks_rectified("/left/image_rect_color") and not looks_rectified("/direct/image_raw")


@pytest.mark.parametrize("payload", ["", "bayer_rggb8"])
def test_a_bayer_jpeg_is_demosaiced(payload):
    data = cv2.imencode(".jpg", mosaic("rggb"))[1]
    image = decode_message(SimpleNamespace(format=f"bayer_rggb8; jpeg compressed {payload}", data=data))
    assert np.array_equal(image, cv2.cvtColor(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE), cv2.COLOR_BayerBG2RGB))


def test_a_bayer_jpeg_that_the_sender_has_demosaiced_to_grey_is_left_alone():
    data = cv2.imencode(".jpg", mosaic("rggb"))[1]
    image = decode_message(SimpleNamespace(format="bayer_rggb8; jpeg compressed mono8", data=data))
    assert np.array_equal(image, cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))
