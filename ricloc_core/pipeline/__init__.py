"""One query, up to the gate. `solver.py` has its way from top to bottom."""
