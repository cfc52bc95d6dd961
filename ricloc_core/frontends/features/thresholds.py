"""The thresholds of the keypoint front end, in the order of its steps."""

import numpy as np

# Landmarks: a reference's keypoints that its neighbours also see

TRACK_INLIER_PIXELS = 4.0
"""Pixels of epipolar or reprojection error within which an observation belongs to its track. It allows for the error of
the map's poses."""
MIN_NEIGHBOUR_MATCHES = 8
"""Matches with a neighbour. Fewer than this fit the epipolar lines by chance."""
MIN_LANDMARK_PARALLAX = np.radians(0.5)
"""Radians. With less, a pixel of noise changes the landmark's depth by a quarter or more."""
LANDMARK_CACHE_MB = 400
"""Megabytes. A map of 300 references fits, and a larger one is read from disk as needed."""
MB_PER_REFERENCE = 1.3
"""Megabytes that the landmarks of a reference with 2000 keypoints take at most."""

# The initial pose

PLENTY_OF_INLIERS = 50
"""PnP inliers. With this many the pose is good enough to search from, so no more references are matched."""
MANY_MATCHES = 150
"""Matches from which on RANSAC's local optimisation is skipped. It doubles the time, and helps only with few."""
HOPELESS_INLIERS = 7
"""PnP inliers from the best four references, below which the other four are not worth matching."""
COARSE_LANDMARKS = 400
"""The largest landmarks of each reference that the coarse pass matches. A shrunken query does not show the rest."""
PNP_ITERATIONS = {False: 250, True: 1500}
"""RANSAC iterations, by whether it is the fine pass. These find a pose from 30% and from 17% of inliers."""
PREDICTION_WINDOW = 0.08
"""On the plane z = 1, so about 4.5° each way: how far from its predicted projection a landmark is matched. It covers a
second of odometry and the sway of a mount, and a worse prediction leads to a search of the whole map."""
GUIDING_LANDMARKS = 200
"""A reference's largest landmarks that are matched so, against three times as many keypoints, to bound the time."""
GUIDING_REFERENCES = 3
"""The most references that are matched in that way. They are the nearest, so further ones would add little."""

# The search near the landmarks' projections

NEARBY_KEYPOINTS = 3
"""Keypoints that are compared with a landmark. SIFT may have three at one position, one for each orientation."""
MAX_ALIGNED_PATCHES = 1000
"""Patches that are aligned for one pose, to bound the time. It is about three times the tracks that are kept."""
UNALIGNED_PRECISION = 0.2
"""The share of its precision that an observation keeps if its patch does not align, as in other light."""
MAX_VIEW_ANGLE = np.radians(25)
"""Radians between two views of a landmark. Beyond this its descriptor changes, so it is not expected to match."""
MIN_SOUGHT_PIXELS = 1.2
"""Pixels of projected size. No detector finds a smaller landmark."""
MIN_EXPECTED_PIXELS = 2.2
"""Pixels of projected size from which on a landmark is detected reliably, so that its absence means something."""

# The local reconstruction

MAX_ADJUSTED_TRACKS = 350
"""Tracks that are adjusted. It bounds the time, and still leaves several in each cell of the grid."""
MAX_PREDICTED_TRACKS = 200
"""The same from a predicted pose. That pose is fused with others over time, so each may be a little less precise."""
TRACK_GRID_CELLS = 10
"""Cells along each side of the grid over which those tracks are spread."""
RECONSTRUCTION_ITERATIONS = 3
"""Gauss-Newton steps at most. The refinement that follows takes its own."""
RECONSTRUCTION_PRIOR_WEIGHT = 40.0
"""Pixels of error that it costs to turn a reference by a radian. It only holds the frame and the scale: if the
references were pinned to the map, all hypotheses would coincide and their dispersion would say nothing."""
