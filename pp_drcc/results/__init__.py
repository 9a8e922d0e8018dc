"""Schedules, their AC check and the result tables."""
