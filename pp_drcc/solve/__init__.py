"""The cutting-plane loop and the LP solvers behind it."""
