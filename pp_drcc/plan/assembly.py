"""Joining the outcomes of the problems into set-points and a checked `Result`."""

from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Bools, Floats
from pp_drcc.errors import warn
from pp_drcc.grid.grid import Grid
from pp_drcc.model.decisions import reduction_prices
from pp_drcc.model.rows import stored_per_hour
from pp_drcc.plan.attempt import Solved
from pp_drcc.plan.tasks import Solution
from pp_drcc.results.binding import LimitRows
from pp_drcc.results.check import check_period
from pp_drcc.results.result import Record, Result
from pp_drcc.results.setpoints import Setpoints
from pp_drcc.solve.outcome import Status
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study
from pp_drcc.workers import spread

_BOTH_SIDES = 0.01  # the least share of a two-sided limit's multiplier for which a side counts as binding


def collect_setpoints(study: Study, problems: list[Solved], formulation: str) -> Setpoints:
    """Return the set-points of all periods. Where a problem has none, the forecast stands."""
    grid, rules, forecast = study.grid, study.rules, study.forecast
    power, ratio = forecast.power.copy(), np.zeros(forecast.power.shape)
    for problem in problems:
        members = grid.feeders[problem.feeder].members
        for period, action in zip(problem.periods, problem.actions, strict=False):
            power[period, members], ratio[period, members] = grid.elements.sign[members] * action.setpoint, action.ratio
    energy, stores = np.full(power.shape, np.nan), rules.dispatched
    stored = forecast.hours * stored_per_hour(power.real[:, stores], rules.efficiency[stores])
    energy[:, stores] = rules.e_start[stores] + np.cumsum(stored, axis=0)
    everyone = np.arange(len(stores))
    return Setpoints(
        periods=forecast.periods,
        hours=forecast.hours,
        formulation=formulation,
        roster=grid.elements,
        supplied=grid.supplied,
        forecast=forecast.power,
        power=power,
        ratio=ratio,
        q_per_p=forecast.q_per_p * ~rules.reactive,
        price=np.array([reduction_prices(study, period, everyone) for period in range(len(power))]),
        energy=energy,
        slacks=tuple(feeder.slack for feeder in grid.feeders),
        buy=study.prices.buy,
        sell=study.prices.sell,
    )


def assemble(study: Study, solution: Solution, options: Options, periods: list[int]) -> Result:
    """Return the result of `periods`, all of whose problems are safe, after checking it under AC."""
    grid, position = study.grid, {period: place for place, period in enumerate(periods)}
    setpoints = collect_setpoints(study, solution.problems, options.formulation).select(periods)
    problems = [problem for problem in solution.problems if not position.keys().isdisjoint(problem.periods)]
    cost, binding = np.zeros(len(periods)), []
    marginal = np.full((len(periods), len(grid.watched.index["bus"])), complex(np.nan, np.nan))
    for problem in problems:
        feeder = grid.feeders[problem.feeder]
        for number, (period, block) in enumerate(zip(problem.periods, problem.outcome.blocks, strict=True)):
            if period in position:
                cost[position[period]] += block.cost
                marginal[position[period], feeder.buses] = block.by_demand[feeder.bus_node] / setpoints.hours
                rows = _binding(grid, problem, number)
                binding.append(replace(rows, period=np.full(len(rows.place), position[period])))
    levels, outcomes = [solution.levels[period] for period in periods], [problem.outcome for problem in problems]
    record = Record(
        method=options.method,
        cost=cost,
        gap=sum(max(outcome.objective - outcome.bound, 0.0) for outcome in outcomes),
        action_cost=sum(outcome.action_cost for outcome in outcomes),
        iterations=sum(outcome.iterations for outcome in outcomes),
        solver="+".join(sorted({outcome.solver for outcome in outcomes})),
        optimal=all(outcome.status is Status.OPTIMAL for outcome in outcomes),
        epsilon=np.array([level.epsilon for level in levels]),
        tau=np.array([level.tau for level in levels]),
        reliability_bound=np.array([level.bound for level in levels]),
        confidence=options.confidence,
        binding=LimitRows.joined(binding),
        marginal_price=marginal,
    )
    jobs = (
        (grid, setpoints.select([place]), study.errors.at(period), level.risk, level.fitted)
        for place, (period, level) in enumerate(zip(periods, levels, strict=True))
    )
    return Result(grid, setpoints, record, spread(check_period, jobs, len(periods), options.n_jobs, options.progress))


def limit_rows(grid: Grid, problem: Solved, number: int, amount: Floats, upper: Bools) -> LimitRows:
    """Return the quantities of a problem's block `number` that have an `amount`, on the side that `upper` says."""
    limits, quantities = grid.feeders[problem.feeder].limits, np.flatnonzero(amount > 0)
    upper = upper[quantities]
    return LimitRows(
        period=np.full(len(quantities), problem.periods[number]),
        place=grid.watched.place_of(limits, quantities, upper),
        upper=upper,
        bound=np.where(upper, limits.upper[quantities], limits.lower[quantities]),
        amount=amount[quantities],
    )


def _binding(grid: Grid, problem: Solved, number: int) -> LimitRows:
    """Moving one bound of a band by d widens it by d / 2 and moves its centre by as much."""
    block, quantity = problem.outcome.blocks[number], problem.actions[number].quantity
    is_voltage = grid.feeders[problem.feeder].limits.table == "bus"
    upper_share = np.where(is_voltage[quantity], (1 + block.lean) / 2, 1.0)
    parts = []
    for upper, share in ((False, 1 - upper_share), (True, upper_share)):
        price = np.bincount(quantity, block.shadow * share * (share > _BOTH_SIDES), len(is_voltage))
        parts.append(limit_rows(grid, problem, number, price.astype(float), np.full(len(price), upper)))
    return LimitRows.joined(parts)


def warn_of_check(result: Result, options: Options) -> None:
    """Warn if all limits together hold in too few of the samples under AC."""
    check, wanted = result.ac_check, options.reliability or 1 - options.epsilon
    if check.reliability >= wanted - 1e-12:
        return
    if options.formulation == "paper":
        remedy = "The paper's linear model is too hopeful; use formulation='ac'."
    elif options.method == "deterministic":
        remedy = "The deterministic method ignores the errors; use method='kde'."
    else:
        remedy = f"epsilon protects each limit by itself; pass reliability={wanted:g} to protect them together."
    where = f" of period {check.worst_period}" * (len(result.periods) > 1)
    warn(
        f"Under AC power flow all limits hold in only {check.reliability:.1%} of the samples{where}, "
        f"below {wanted:.1%}. {remedy}"
    )
