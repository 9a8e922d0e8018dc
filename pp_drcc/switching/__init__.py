"""Controllable switches and lines: the search for the cheapest radial layout."""

from pp_drcc.switching.conditions import Conditions
from pp_drcc.switching.search import best_layout
from pp_drcc.switching.switchgear import Switchgear, read_switchgear, with_layout

__all__ = ["Conditions", "Switchgear", "best_layout", "read_switchgear", "with_layout"]
