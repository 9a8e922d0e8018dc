"""The compiled loops of the power flow. Each works on `LANES` cases at a time."""
