"""Backtests: scheduling each day from its past, and scoring it on what happened."""
