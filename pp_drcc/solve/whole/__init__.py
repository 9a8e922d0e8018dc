"""Whole decisions, such as breakers and taps."""
