"""Refining a robot's poses against its images: `survey.py` and `run.py` have the steps in order."""
