"""Finding the schedule. Each part calls only those after it.

running/best_layout  tries the states of the switches, and for each
running/tasks        splits the study into independent problems, for which
risk_level/          tightens the limits to `epsilon` or `reliability`. At each level
goals                pursues fairness and then the cost, with
whole/               proposing breakers and taps, and
cutting_planes/      settling the rest by Algorithm 1, on
solvers/             Gurobi or HiGHS.
"""
