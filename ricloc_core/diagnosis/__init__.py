"""The doctor: whether the installation works, and a map."""
