"""`max_import_mw` and `max_export_mw`: limits on the power that each slack exchanges."""

from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError, listing
from pp_drcc.flow.feeder import Feeder, Grid
from pp_drcc.grid.columns import flags, numbers
from pp_drcc.grid.limits import Limits
from pp_drcc.study.prices import Price, Slacks, per_period
from pp_drcc.uncertainty.labels import label_text
from pp_drcc.uncertainty.periods import line_up

ExchangeLimit: TypeAlias = Price | pd.DataFrame | Literal["net"] | None
_NO_BOUND_MW = 1e8  # converters write 1e9 for "none"


class Exchanging:
    """What a study and its schedule both know of the slacks."""

    slacks: Slacks  # all that are in service, in the order of the prices and the exchange limits
    exchange: Floats  # (periods, 2, slacks) the least and the most MW drawn

    def slacks_of(self, feeder: Feeder) -> list[int]:
        """Return the positions of a feeder's slacks."""
        return [self._slack_positions[slack] for slack in feeder.slacks]

    @cached_property
    def _slack_positions(self) -> dict[tuple[str, int], int]:
        return {slack: position for position, slack in enumerate(self.slacks)}

    def limits_in(self, grid: Grid, period: int, feeder: Feeder) -> Limits:
        """Return a feeder's limits in a period, with those on its exchange."""
        exchange = self.exchange[period][:, self.slacks_of(feeder)]
        return grid.monitored.with_exchange(feeder.limits, feeder.slacks, exchange)


def list_slacks(net: pandapowerNet) -> Slacks:
    """Return the ext_grids and slack gens that are in service."""
    ext_grids = net.ext_grid.index[flags(net, "ext_grid", "in_service")]
    gens = net.gen.index[flags(net, "gen", "in_service") & flags(net, "gen", "slack")]
    return (*(("ext_grid", index) for index in ext_grids.tolist()), *(("gen", index) for index in gens.tolist()))


def read_exchange(
    net: pandapowerNet, slacks: Slacks, periods: pd.Index, max_import: ExchangeLimit, max_export: ExchangeLimit
) -> Floats:
    """Return the least and the most MW that each slack may draw, (periods, 2, slacks), infinite without a limit."""
    most = _read("max_import_mw", max_import, net, slacks, periods, "max_p_mw", 1)
    least = -_read("max_export_mw", max_export, net, slacks, periods, "min_p_mw", -1)
    for period, slack in np.argwhere(least > most):
        table, index = slacks[slack]
        raise InputError(
            f"max_import_mw is {most[period, slack]:g} and max_export_mw {-least[period, slack]:g} at {table} {index} "
            f"in period {periods[period]}, so no exchange is allowed. Both count as positive in their own direction."
        )
    return np.stack([least, most], axis=1)


def _read(
    name: str, limit: ExchangeLimit, net: pandapowerNet, slacks: Slacks, periods: pd.Index, column: str, sign: int
) -> Floats:
    values = np.full((len(periods), len(slacks)), np.nan)
    if isinstance(limit, str) and limit == "net":
        values[:] = [sign * numbers(net, table, column)[net[table].index.get_loc(index)] for table, index in slacks]
        if np.isnan(values).all():
            raise InputError(f"{name}='net', but no slack has a {column}. Give it one, or pass {name} as a number.")
    elif isinstance(limit, pd.DataFrame):
        if not isinstance(limit.index, pd.RangeIndex):
            limit = limit.iloc[line_up(limit.index, periods, name)]
        for position, slack in enumerate(_slack_columns(name, limit, net, slacks)):
            values[:, slack] = per_period(name, limit.iloc[:, position].to_numpy(), periods, "in MW", gaps=True)
    elif limit is not None:
        values[:] = per_period(name, limit, periods, "in MW, 'net'", gaps=True)[:, None]
    if (values == -np.inf).any():
        raise InputError(f"{name} is minus infinity. Give a number in MW, or NaN for no limit.")
    return np.where(values < _NO_BOUND_MW, values, np.inf)


def _slack_columns(name: str, table: pd.DataFrame, net: pandapowerNet, slacks: Slacks) -> list[int]:
    """Match each column to a slack, by a label such as "ext_grid.0", an ext_grid's index, or a name."""
    known: dict[str, int] = {}
    for position, (kind, index) in enumerate(slacks):
        known.setdefault(str(index), position)
        known[f"{kind}.{index}"] = position
    names = [str(net[kind].at[index, "name"]) if "name" in net[kind] else "" for kind, index in slacks]
    known = {own: position for position, own in enumerate(names) if names.count(own) == 1} | known
    labels = [label_text(column) for column in table.columns]
    if unknown := [label for label in labels if label not in known]:
        raise InputError(
            f"{name}: column {listing(map(repr, unknown))} matches no slack in service. "
            f"Use {listing(f'{kind}.{index}' for kind, index in slacks)}."
        )
    found = [known[label] for label in labels]
    if len(set(found)) < len(found):
        raise InputError(f"{name} has two columns for one slack. Keep one.")
    return found
