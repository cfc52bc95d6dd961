"""The checks of `ricloc doctor`: whether the installation works, and whether a map does."""
