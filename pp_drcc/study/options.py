"""The plain arguments of a solve, checked."""

from dataclasses import dataclass

from pp_drcc.arguments import check_choice, check_count, check_number
from pp_drcc.errors import InputError, warn
from pp_drcc.workers import count_workers

METHODS = ("kde", "moment", "deterministic")
FORMULATIONS = ("ac", "paper")
SOLVERS = ("auto", "gurobi", "highs")


@dataclass(frozen=True)
class Options:
    """See `drcc_opf`."""

    tau: float | str
    epsilon: float
    reliability: float | None
    confidence: float
    method: str
    formulation: str
    solver: str
    time_limit: float | None
    n_jobs: int | None  # None inside a job that is itself one of many
    seed: int
    progress: bool | None

    def __post_init__(self) -> None:
        if not (isinstance(self.tau, str) and self.tau == "auto"):
            check_number("tau", self.tau, "[0, inf)", ", or 'auto'")
        for name in ("epsilon", "confidence", *(["reliability"] * (self.reliability is not None))):
            check_number(name, getattr(self, name), "(0, 1)", ": a probability, not percent")
        check_choice("method", self.method, METHODS)
        check_choice("formulation", self.formulation, FORMULATIONS)
        check_choice("solver", self.solver, SOLVERS)
        if self.time_limit is not None and self.time_limit != float("inf"):
            check_number("time_limit", self.time_limit, "(0, inf)", ", in seconds")
        count_workers(self.n_jobs)
        check_count("seed", self.seed, 0)
        if self.reliability is not None and self.method == "deterministic":
            raise InputError(
                "method='deterministic' has no risk level to tune for a reliability. Use 'kde' or 'moment'."
            )

    def warn_of_slips(self) -> None:
        """Warn of an epsilon that looks like a reliability."""
        if self.epsilon > 0.5 and self.reliability is None and self.method != "deterministic":
            warn(
                f"epsilon={self.epsilon:g} lets each limit be passed in {self.epsilon:.0%} of the cases. If the limits "
                f"should hold that often, pass reliability={self.epsilon:g} in its place."
            )
