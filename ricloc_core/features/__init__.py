"""Keypoints, and matching them."""
