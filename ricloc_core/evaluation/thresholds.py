"""The thresholds of an evaluation and of its reports, in the order of the steps."""

# Judging the poses

OUTDOOR_SCENE_DEPTH = 8.0
"""Metres of scene depth above which a map is judged by the outdoor criteria. Few rooms are deeper than this."""
XFEAT_HINT_SHARE = 0.25
"""The share of images with no match above which XFeat is suggested. A few such images are usual on any drive."""
NOTABLE_OFFSET = 3.0
"""Times the limit of a correct pose, and times what it leaves unexplained, from which on an offset between the frames
is named. A smaller one may be a wrong mount or a late stamp on a straight drive."""

# The statistics

BOOTSTRAP_RESAMPLES = 2000
"""Resamples for a 95% interval. Each of its ends then has 50 resamples beyond it."""
REPORTED_COVERAGES = (1.0, 0.8, 0.7, 0.5)
"""The shares of the most reliable poses at which the risk is reported. They are keys of `summary.json`."""

# The report of an evaluation

GOOD_VERDICT_SHARE = 0.8
"""The share of images that must be accepted and correct for a green verdict. It sets only the headline's colour."""
ROUTE_JUMP_STEPS = 5
"""Median steps between two photographs. Those that are further apart are not drawn as parts of one walk."""
MAX_LISTED_STRETCHES = 8
"""Failed stretches that are numbered on the plot and listed. More numbers would hide the route."""
CAUSES_PER_STRETCH = 3
"""Causes that are named for one stretch, so that its row of the table stays short."""
UNMAPPED_VIEW_DISTANCE = 0.6
"""Scene depths plus radians to the nearest reference, beyond which a place counts as hardly mapped. An ordinary lens
then shares less than half of its view with that reference."""
WORST_CASE_COUNT = 6
"""Images that are shown as the worst. Each is embedded with its references, so this bounds the page's size."""
REFERENCES_PER_CASE = 3
"""References that are shown beside each of the worst images. Together they fill one row of the page."""

# The report of a map

MAX_GALLERY_PICTURES = 12
"""Pictures in one gallery, and pairs of look-alike places. It bounds the page's size."""

# Fresh starts along a bag

MAX_RESTARTS = 20
"""Starts in one bag. Each costs a few searches of the map, and so many can still be told apart in a plot."""
MIN_RESTART_IMAGES = 8
"""Images between two starts at least. A recovery takes three to five, and neighbouring starts should not share them."""
RESTART_SECONDS = 60.0
"""Seconds of the bag after which a start counts as failed. Nobody waits longer for a robot to find itself."""
