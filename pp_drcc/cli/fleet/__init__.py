"""`solve` and `backtest` on a folder of grids, with one set of tables."""
