"""Gurobi and HiGHS behind one protocol."""
