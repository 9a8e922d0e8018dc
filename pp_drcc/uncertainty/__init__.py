"""Forecasts, their errors and their history."""
