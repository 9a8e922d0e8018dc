"""Algorithm 1 of the paper, with its master, its oracle and its aids."""
