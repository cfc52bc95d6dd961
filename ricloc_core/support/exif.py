"""The EXIF orientation, by which a viewer turns or mirrors a photograph's stored pixels."""

import io
import struct
import warnings

import numpy as np
from PIL import Image

from ricloc_core.support.arrays import Array

UPRIGHT = 1
"""The EXIF orientation of an image that is shown as it is stored."""
_ORIENTATION_TAG = 0x0112
"""The EXIF tag that holds the orientation."""


def orientation_of(data: bytes) -> int:
    """1 to 8, from the bytes of a JPEG, a PNG or a WebP. A damaged tag is none, as it is to a viewer."""
    if not any(mark in data for mark in (b"Exif\0", b"eXIf", b"EXIF")):
        return UPRIGHT
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "WEBP")) as image:
                found = image.getexif().get(_ORIENTATION_TAG)
    except (OSError, ValueError, SyntaxError, struct.error, Image.DecompressionBombError):
        return UPRIGHT
    return int(found) if found is not None and found in range(1, 9) else UPRIGHT


def as_shown(image: Array, orientation: int) -> Array:
    image = image.swapaxes(0, 1) if orientation > 4 else image
    rows, columns = ((1, 1), (1, -1), (-1, -1), (-1, 1))[(orientation - 1) % 4]
    return np.ascontiguousarray(image[::rows, ::columns])
