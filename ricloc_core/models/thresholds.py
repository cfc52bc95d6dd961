"""The limits on fetching a model's files, and on fitting it into a GPU's memory."""


# Downloading and reading files

DOWNLOAD_TIMEOUT_SECONDS = 30
"""Seconds of silence after which a download fails, so that a robot with no network reports it and does not hang."""
MAX_DOWNLOAD_BYTES = 2**24
"""Bytes that are read of a pinned file. The largest, XFeat's weights, has less than half as many."""
MAX_UNPACKED_BYTES = 2**28
"""Bytes to which a checkpoint that is read without torch may unpack, so that a damaged archive cannot fill the
memory."""

# The memory of a GPU

GPU_RESERVED_MB = 512
"""MiB that are left for CUDA itself. This is assumed and not measured."""
SHARED_GPU_RESERVED_MB = 1536
"""MiB that are left where the GPU shares the machine's memory, as on a Jetson: for CUDA, the system and this process.
This is assumed too."""
