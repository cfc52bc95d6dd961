"""Making and changing a map. `build.py` has the steps in order, and `edit.py` reuses them."""
