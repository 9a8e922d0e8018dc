"""Grids, from pandapower's files and MATPOWER cases."""
