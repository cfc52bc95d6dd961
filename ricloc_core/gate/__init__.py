"""Scores, thresholds and the scales of the covariance."""
