"""The largest input that is accepted. Anything beyond is refused before work starts."""

MAX_IMAGE_PIXELS = 100_000_000
"""Pixels. Such an image takes 300 MB in colour."""
MIN_IMAGE_SIDE = 32
"""Pixels. XFeat needs this many, and nothing smaller has keypoints."""
MAX_MAP_REFERENCES = 200_000
"""References. It is twice the largest index that was measured."""
MAX_ACTIVE_REFERENCES = 32
"""K, the references in one reconstruction. It is twice the most that the paper tries."""
MAX_POOL_SIZE = 200
"""L, the references retrieved for one image. It is ten times the paper's."""
