"""The thresholds of what the robot does with its poses. Those that a user may change are in `settings.py`."""

from ricloc_core.io.messages import SECOND

# Requests

FRESH_IMAGE_SECONDS = 0.05
"""Seconds. An image that came this shortly before a request is as good as the next one."""
NEXT_IMAGE_WAIT = 0.3
"""Seconds that a request waits for a newer image before it takes the one at hand. It is a 4 Hz camera's period."""
FIRST_IMAGE_WAIT = 1.0
"""Seconds that a request waits for a camera that has sent nothing yet, as discovery may still be under way."""
MAX_REQUEST_SECONDS = 3600
"""Seconds. Nothing cancels a request, so one without a limit would keep its place for good."""

# Clocks and frames

OTHER_CLOCK = 3600 * SECOND
"""Nanoseconds by which a stamp lags before it counts as another clock's and not as late."""
MAX_AHEAD = 2 * SECOND
"""Nanoseconds by which a stamp may lead the node's clock. It allows for TF that is dated ahead."""
MAX_SILENCE = 8 * SECOND
"""Nanoseconds without map→odom after which its sender counts as stopped. It is far longer than between two of AMCL's
scans, and short enough to seed a restarted one within 15 s."""
MAX_CLOCK_STEP = SECOND
"""Nanoseconds. A longer step of the clock is a leap or a stall, and not time spent listening."""
OFF_PLANE_VARIANCE = 1e-6
"""Square metres or radians, for z, roll and pitch of a planar pose. Filters need it above zero."""
MAX_PLANAR_TILT = 60.0
"""Degrees. No ground robot tilts so far, and a map that is not z-up tilts it by 90."""

# Diagnostics

RECENT_ATTEMPTS = 50
"""Attempts over which the acceptance rate and the latency are given: about a minute at the default rate."""
UNMATCHED_RUN = 5
"""Images that match nothing before XFeat is suggested. A blank wall in passing gives fewer."""
