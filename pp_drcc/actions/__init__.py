"""The ways to act on a grid, one file each, behind the protocol in `protocol.py`."""
