"""The thresholds of retrieval, and of choosing references among those retrieved."""


# VLAD

VLAD_WORDS = 64
"""Visual words. It is the usual number, and gives 8192 dimensions with SIFT."""
MIN_VLAD_KEYPOINTS = 10
"""Keypoints below which an image counts as blank. No pose can be found from fewer."""
VOCABULARY_IMAGES = 40
"""Images from which the words are learnt. They give each word hundreds of descriptors."""

# The index

EXACT_UP_TO = 500
"""References up to which every descriptor is compared in full, which takes about a millisecond."""
PCA_DIMENSIONS = 256
"""Dimensions in which a larger map is searched first. 100,000 references then take 100 MB."""
PCA_TRAINING_ROWS = 2000
"""Descriptors from which the PCA is learnt, several for each dimension."""
SHORTLIST = 200
"""References from that search that are compared in full: ten times the default pool."""
PCA_CHUNK_ROWS = 500
"""Descriptors that are projected at a time, so that memory does not grow with the map."""
SEARCH_BLOCK_ROWS = 32
"""Descriptors that are compared at a time, few enough to stay in the processor's cache."""

# Choosing references. A cluster is a set of references that look at the same thing.

SAME_PLACE_DISTANCE = 1.5
"""Scene depths between the points that two cameras look at. Beyond this the views of an ordinary lens do not
overlap."""
USEFUL_BASELINE = 0.04
"""Scene depths between two references that give about 2° of parallax, which is enough to fix the scale."""
USEFUL_TURN = 0.8
"""Radians. A turn on the spot by this much shows new things, though it adds no baseline."""
DUPLICATE_WORTH = 0.02
"""The share of its worth that a reference keeps beside its duplicate, so that duplicates still go by rank."""
LOOK_ALIKE_CONTRAST = 0.5
"""The share of the best reference's lead over the pool's last that makes another one a possible look-alike."""
MIN_SHARE_IN_VIEW = 0.15
"""The share of a pose's points that a reference must face for the pose to explain why it was retrieved."""
