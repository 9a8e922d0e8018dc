"""Algorithm 1 of the paper.

algorithm     the loop: the
oracle        judges a point and adds
cuts          to the
master        LP, until the
gap           is closed, and
summing_up    reads off the outcome.
steering      chooses each next point, with a trust_region, margins, and the directions of storage from a milp.
plain         schedules are tried before giving up, and
small_orders  are rounded away at the end.
"""
