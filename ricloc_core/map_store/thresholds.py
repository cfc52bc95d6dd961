"""The thresholds of opening and reading a stored map."""


# Verifying the files

QUICK_CHECK_BYTES = 300 * 2**20
"""Bytes up to which every checksum is verified on opening. A larger map would be slow to open."""

# Masks

MAX_MASKED_SHARE = 0.9
"""The share of the image that a mask may hide. One that hides more is probably inverted or blank."""
MASK_ASPECT_TOLERANCE = 0.01
"""The relative difference in aspect ratio within which a mask fits a camera. It allows for rounding after resizing."""
MASK_FOCAL_TOLERANCE = 0.1
"""The same for the focal length over the width. It allows for a new calibration, and not for another lens."""

# Mounts

SAME_MOUNT_TOLERANCE = (0.005, 0.1)
"""Metres and degrees within which two mounts are the same. It allows for a URDF's rounding, and no more."""

# Retrieval

POOL_SIZE_FACTORS = (3, 50)
"""Times `pool_size` references that are retrieved: first, and again if near-duplicates fill the first pool."""
