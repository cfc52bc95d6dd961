"""Learning from a later drive that has only images and odometry: `update.py` has the way through."""
