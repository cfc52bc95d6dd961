"""The thresholds of resection, bundle adjustment and refinement. Pixels are those of the image that was searched."""

import numpy as np

# Resection (PnP)

PNP_RANSAC_PIXELS = 2.0
"""Pixels. A looser RANSAC prefers a pose metres off that half fits the true matches and those to the next window."""
PNP_INLIER_PIXELS = 6.0
"""Pixels within which a match agrees with the pose. It is loose because the landmarks are not adjusted yet."""
MIN_PNP_INLIERS = 10
"""Matches. RANSAC finds fewer than this among random ones."""

# The bundle adjustment of one query

QUERY_CAUCHY_PIXELS = 0.7
"""Pixels, the width of the robust loss: about the noise of a well-located keypoint."""
CONVERGED_PIXELS = 0.25
"""Pixels. A step that moves no projection further is below the keypoints' noise, and ends the iteration."""

# Refining the consensus pose

REFINED_INLIER_PIXELS = 3.0
"""Pixels of reprojection error within which an observation supports the refined pose: about three σ of its noise."""
NOMINAL_DIAGONAL = 800
"""Pixels. Errors in a larger image are scaled to one of this diagonal, as a network sees no more detail than that."""
REFINEMENT_ITERATIONS = 5
"""Gauss-Newton steps at most. The consensus pose starts within a few pixels."""
COVERAGE_CELLS = 12
"""Cells along each side of the grid that measures image coverage. A cell holds a few tracks of a good pose."""
REFINEMENT_PRIOR_WEIGHT = 2000.0
"""Pixels of error that it costs to turn a reference by a radian or shift it by the depth. No map's poses are exact, so
they may give way by about a pixel."""

# Fitting a lens to one query

LENS_LOSS_PIXELS = (12.0, 6.0, 4.0, 3.0, 2.0, 2.0, 2.0)
"""Pixels, the width of the Cauchy loss at each step. It narrows, since a wrong lens starts with large errors."""
LENS_SIGMAS = np.array([0.5, 0.3, 0.3, 0.3, 0.1])
"""The prior σ of the log focal length, the centre in focal lengths, k1 and k2: wide enough for any usual mistake."""

# The bundle adjustment of a whole map

OBSERVATIONS_PER_CHUNK = 40_000
"""Observations that are linearized at a time, so that memory does not grow with the map."""
MAX_INVERSE_DEPTH = 30.0
"""Per scene depth. A point nearer to its camera than this comes from a wrong match."""
FIXED_POSE_INFORMATION = 1e14
"""The information (1/σ²) of a prior that must not give way. It outweighs any image and still factors in doubles."""
