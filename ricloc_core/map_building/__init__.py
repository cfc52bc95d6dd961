"""Making and changing a map. `build.py` has its way from top to bottom."""
