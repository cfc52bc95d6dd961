"""Image files and compressed image bytes."""

from pathlib import Path

import cv2
import numpy as np

from ricloc_core.support.arrays import Array

IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


def decode_image(data: bytes) -> Array:
    """uint8, RGB or grey, from the bytes of a JPEG, a PNG or the like. Raises ValueError."""
    flags = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    image = cv2.imdecode(np.frombuffer(data, np.uint8), flags) if data and not _is_cut_jpeg(data) else None
    if image is None:
        raise ValueError("not an image, or a truncated one")
    image = to_uint8(image)
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB) if image.ndim == 3 else image


def _is_cut_jpeg(data: bytes) -> bool:
    """Whether no end marker follows the start of the scan. Older OpenCV fills the rest with grey, and says nothing."""
    if not data.startswith(b"\xff\xd8"):
        return False
    at = 2
    while at + 4 < len(data) and data[at] == 0xFF and data[at + 1] not in (0xDA, 0xFF):  # past any thumbnail
        at += 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    return data.find(b"\xff\xd9", at) < 0


def to_uint8(image: Array) -> Array:
    """Deeper images are scaled by their brightest pixel: many cameras fill only 10 or 12 of 16 bits."""
    if image.dtype == np.uint8:
        return image
    return (image * (255 / max(float(image.max()), 1e-9))).round().clip(0, 255).astype(np.uint8)


def find_images(folder: Path) -> list[Path]:
    """Every image file below a folder, sorted, without hidden files."""
    found = (path for path in folder.rglob("*") if path.suffix.lower() in IMAGE_SUFFIXES and path.is_file())
    return sorted(path for path in found if not path.name.startswith("."))
