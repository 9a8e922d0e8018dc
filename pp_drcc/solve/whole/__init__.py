"""Whole decisions, such as breakers and taps.

outer_approximation  the search, which gets its candidates from
rounding             the relaxation, for a safe schedule early,
swaps                a local search over the breakers, and
proposals            MILPs on the cuts, which also raise the bound;
candidates           settles the other decisions for each, and keeps the best.
near_misses          afterwards runs the settings of a few breakers that the cuts rule out only narrowly.
"""
