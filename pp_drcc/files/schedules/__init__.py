"""Saved schedules, and the other files that a run writes."""
