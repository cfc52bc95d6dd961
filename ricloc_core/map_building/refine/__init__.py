"""Refining a robot's poses against its images: `poses.py` and `run.py` have the steps in order."""
