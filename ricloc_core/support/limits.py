"""The largest input that is accepted. Anything beyond is refused before work starts."""

MAX_IMAGE_PIXELS = 100_000_000
MIN_IMAGE_SIDE = 32
MAX_MAP_REFERENCES = 200_000
MAX_ACTIVE_REFERENCES = 32
MAX_POOL_SIZE = 200
