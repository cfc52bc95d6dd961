"""The thresholds at which `ricloc doctor` warns about a map."""

MAX_UP_TILT_DEGREES = 25.0
"""Degrees between the cameras' up direction and the map's z axis. This allows for a tilted camera, whereas a map with
another axis up is off by 90."""
PLAUSIBLE_SCENE_DEPTHS = (0.3, 150.0)
"""Metres of typical scene depth, from a desk to a town square. A map outside this range is probably in another unit."""
