"""The one place where text files are decoded."""

import codecs
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ricloc_core.errors import InputError
from ricloc_core.io.thresholds import MAX_QUATERNION_ERROR, MAX_ROTATION_MATRIX_ERROR
from ricloc_core.pose import Pose

UNREADABLE = "\ufffd"
NOT_UNICODE = "this is not UTF-8 or UTF-16 text; save it as UTF-8"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, lenient: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; every line ending becomes a newline.

    Legacy code pages cannot be told apart, so they are refused. If `lenient`, their characters become `UNREADABLE`.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not lenient or encoding != "utf-8" or b"\0" in data:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: {NOT_UNICODE}") from error
        text = "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:  # the second byte of a character in Shift JIS, GBK or Big5 may be a backslash
        return line.decode("ascii", "replace").replace(f"{UNREADABLE}\\", UNREADABLE)


def data_lines(path: Path, lenient: bool = False) -> Iterator[tuple[str, str]]:
    """Yields the place ("FILE, line N", for messages) and the text of each line that is not blank or a # comment.

    A comment may be in any code page. If `lenient`, so may the other lines, which suits a file that names no files.
    """
    for number, line in enumerate(read_text(path, lenient=True).split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            if UNREADABLE in line and not lenient and UNREADABLE.encode() not in path.read_bytes():
                raise InputError(f"{path}, line {number}: {NOT_UNICODE}")
            yield f"{path}, line {number}", line


def parse_pose(translation: Sequence[float], xyzw: Sequence[float], place: str) -> Pose:
    """A quaternion that was rounded is normalised. One that is far from unit length is not a rotation."""
    try:
        pose = Pose.from_quaternion(translation, xyzw)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from error
    if abs((length := math.hypot(*xyzw)) - 1) > MAX_QUATERNION_ERROR:
        raise InputError(f"{place}: the quaternion's length is {length:.3g}; check the columns' order")
    return pose


def parse_matrix(values: ArrayLike, place: object) -> Pose:
    """A 4×4 or 3×4 matrix. A rounded rotation is made orthonormal, and one that scales or mirrors is refused."""
    try:
        matrix = np.array(values, float).reshape(-1, 4)
        if len(matrix) not in (3, 4) or not np.isfinite(matrix).all():
            raise ValueError("it is incomplete, or holds NaN")
        rotation = matrix[:3, :3]
        orthogonal = np.allclose(rotation @ rotation.T, np.eye(3), atol=MAX_ROTATION_MATRIX_ERROR)
        if abs(np.linalg.det(rotation) - 1) > MAX_ROTATION_MATRIX_ERROR or not orthogonal:
            raise ValueError("its 3×3 part is no rotation")
        if not np.allclose(matrix[3:, :3], 0, atol=1e-3):
            raise ValueError("its last row is not 0 0 0 1; is it transposed?")
    except (ValueError, TypeError) as error:
        raise InputError(f"{place}: expected a 4×4 pose ({error})") from error
    return Pose(Rotation.from_matrix(rotation).as_matrix(), matrix[:3, 3])


def read_yaml(path: Path, lenient: bool = False) -> dict[str, Any]:
    """A YAML (or JSON) mapping, also in OpenCV's dialect. Tabs, which YAML forbids as indentation, count as spaces.

    A comment may be in any code page. So may a value if `lenient`.
    """
    text, headers = re.subn(r"(?m)^%YAML[: ]1\.0", "", read_text(path, lenient=True).expandtabs(8))
    text = re.sub(r"(?m)(?:^|(?<=[:,\[-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text)  # as pasted from a web page
    if headers:  # OpenCV needs no space after a key's colon
        text = re.sub(r"(?m)^( *[\w.]+:)(?=\S)", r"\1 ", text)
    try:
        content = yaml.safe_load(text.replace("!!opencv-matrix", ""))
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected lines of the form `key: value`")
    if not lenient and UNREADABLE in text and UNREADABLE in str(content):
        read_text(path)  # names the line
    return content
