"""Measurements behind the figures in the docs. Run them with `make`; they are not part of the package."""
