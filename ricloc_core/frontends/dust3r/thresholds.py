"""The thresholds of the global alignment that follows DUSt3R's and MASt3R's passes."""

ALIGNER_STRIDE = 4
"""Pixels between the samples of a point map that the aligner gets. Its time and memory grow with the samples, and few
are needed to fix the cameras."""
ALIGNER_STEPS = 300
"""Gradient steps of the aligner, as in its authors' example."""
ALIGNER_LEARNING_RATE = 0.01
"""The learning rate of the first of those steps, as in the same example."""
