"""Finding the schedule. Each part calls only those after it.

running/      chooses the topology, splits the study into independent problems, and screens out the idle periods.
backoff/      tightens the limits until the risk on unseen errors meets `epsilon` or `reliability`.
stages        minimises the lexicographic objectives in turn, and takes the small_orders out of the last.
restart       tries again from uniform curtailment where a search fails.
integer       is outer approximation for breakers, steps and taps, helped by swaps.
bundle        is the loop. It asks the oracle, judges by the penalty, keeps the cuts and the trust_region,
              and ends in the duals.
master        is the LP or MILP, on one of the solvers/.
settings      has the tolerances and counts.
"""
