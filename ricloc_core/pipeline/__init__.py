"""One image, up to the gate. `Solver.solve` has its way from top to bottom."""
