"""Solving the grid: batched AC power flow and its slopes, controllers, and LinDistFlow."""
