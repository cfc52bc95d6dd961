"""The thresholds of an update. Evidence is in the belief's unit: a view that is accepted and agrees with the map."""

# Placing the drive

MAX_PLACEMENT_SIGMA = 0.2
"""Scene depths of σ up to which odometry may carry a pose. Refinement still pulls it in from there, and tracking still
finds its landmarks."""
USUAL_SURPRISE = 12.6
"""A squared Mahalanobis distance, the 95% point of a χ² of six degrees of freedom. A pose that is further from what
the others predict for it is given less weight."""
REWEIGHTING_ROUNDS = 3
"""Passes that set those weights, which have settled by then."""

# Judging the drive

MIN_DRIVE_BALANCE = 3.0
"""Views by which the evidence for a placement must outweigh that against it. The live belief needs less, and forgets
older views."""
TRACKED_WORTH = 0.5
"""What a pose counts if it was found only by tracking, whose matches were sought where the placement put them."""
DOUBTFUL_STRETCH = 3.0
"""Views against from which on a stretch may be another place. True drives have two contradictions in a row."""
MAX_CHANGE_EXTENT = 1.5
"""Scene depths over which moved furniture stays in view. A longer contradicted stretch may be another floor."""
MAX_CALIBRATION_FINDINGS = 0.5
"""Images of a camera that may find its calibration wrong, for each that is accepted. A focal length that is 10% off
gives two, and blur or the dark an odd one."""

# Choosing keyframes

WELL_SERVED_TRACKS = 2.0
"""Times the tracks that acceptance needs. An image with fewer is accepted by luck, and the next drive's may not be."""
POOR_STRETCH = (3, 5)
"""So many keyframes among so many in a row must be served poorly. A lone one is blur or a passer-by, and a new
reference needs two neighbours like itself for its landmarks."""
KNOWN_VIEW = 0.08
"""Scene depths plus radians within which a reference that looks the same leaves nothing to learn. It is about half the
step between two keyframes."""

# Comparing references with the drive

COMPARABLE_VIEW = 0.3
"""Scene depths plus radians within which an image should show most of a reference's landmarks."""
STALE_SHARE = 0.3
"""The share of a reference's cells that must show something else. Less leaves the reference useful, and the change of
view alone can cause it."""
MIN_JUDGED_CELLS = 12
"""Cells of the image that must confirm or contradict a reference. A share of fewer is too noisy to judge by."""
MIN_JUDGING_VIEWS = 2
"""Views of one drive that must have compared a reference. Someone may have stepped into a single one."""
AGREEING_VIEWS = 0.75
"""The share of those views that must say the same. Moved furniture is in all of them, and a passer-by in some."""
FOLLOWING_SHARE = 0.5
"""The share of a camera's views in which a cell contradicts the map if something there moves with the robot, such as a
load or the person who leads it."""
