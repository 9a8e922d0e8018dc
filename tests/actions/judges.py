"""Judges that know a schedule only by its orders, and the grid only through `runpp`."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from tests import meshed_nets, nets

BUY, SELL, SHED = 90.0, 45.0, 300.0
SOLVERS = ["gurobi", "highs"]
IN_MEGA = {"MW": 1.0, "Mvar": 1.0, "kW": 1e-3, "kvar": 1e-3}
POSITION = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step", "switch": "closed", "line": "in_service"}


@cache
def _feeder():
    net = nets.chain([0.5, 0.4, 0.3], r_ohm=3.0)
    net.load["q_mvar"] = 0.3 * net.load.p_mw
    pp.create_sgens(net, [2, 3], [0.05, 0.05], sn_mva=1.5)
    return net


def feeder(sunny=False):
    """Three loads and two sgens in a row. The last bus is too low, or too high when it is `sunny`."""
    net = copy.deepcopy(_feeder())
    if sunny:
        net.sgen["p_mw"] = [1.0, 1.1]
    return net


@cache
def _substation():
    net = meshed_nets.substation()
    net.trafo[["tap_min", "tap_max"]] = [-2, 2]
    net.line[["length_km", "max_i_ka"]] = [10.0, 1.0]
    return net


def substation(controllable=True):
    """A transformer with five taps, and a load whose voltage is too low at the middle one."""
    net = copy.deepcopy(_substation())
    net.trafo["controllable"] = controllable
    return net


@cache
def _ring():
    net = feeder()
    pp.create_line_from_parameters(net, 0, 3, 1.0, 9.0, 4.0, 0.0, 1.0, in_service=False)
    net.line["controllable"] = True
    return net


def ring():
    """`feeder` with a spare line from the slack to its end, and all lines controllable."""
    return copy.deepcopy(_ring())


def send(net, orders, powers=None):
    """Return a copy of the net that obeys one period's `orders` when its elements would have `powers` MW."""
    net = copy.deepcopy(net)
    for label, p_mw in ({} if powers is None else powers).items():
        table, index = label.split(".")
        _set_power(net, table, int(index), p_mw)
    for table, index, order, value, unit in orders[["element", "index", "order", "value", "unit"]].values:
        if table in POSITION:
            net[table].loc[index, POSITION[table]] = bool(value) if order == "switch" else value
        elif order == "reactive_power":
            net[table].loc[index, "q_mvar"] = value * IN_MEGA[unit]
        elif order == "share":
            _set_power(net, table, index, net[table].p_mw[index] * (1 - value / 100))
        elif order == "cap":
            _set_power(net, table, index, min(net[table].p_mw[index], value * IN_MEGA[unit]))
        elif order == "switch":
            _set_power(net, table, index, net[table].p_mw[index] * value)
        else:
            net.storage.loc[index, "p_mw"] = value * IN_MEGA[unit]
    return net


def _set_power(net, table, index, p_mw):
    before = net[table].p_mw[index]
    if before:
        net[table].loc[index, "q_mvar"] *= p_mw / before
    net[table].loc[index, "p_mw"] = p_mw


def forecast_of(net):
    return pd.concat([net[table].p_mw.rename(f"{table}.{{}}".format) for table in ("load", "sgen")])


def flow(net, **options):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, **options)
    return net


def holds(solved):
    voltage, loading = nets.excesses(solved)
    return bool(voltage < 1e-6 and loading < 1e-3 and solved.res_bus.vm_pu.notna().all())


def hourly_cost(solved, wanted_mw):
    """The cost of the exchange, and of what the loads get less than `wanted_mw`."""
    exchange = solved.res_ext_grid.p_mw
    price = solved.load.get("shed_price_per_mwh", SHED)
    return np.maximum(BUY * exchange, SELL * exchange).sum() + (price * (wanted_mw - solved.res_load.p_mw)).sum()


def judge(net, orders, errors, forecast=None, **options):
    """Return, for each row of `errors`, whether all limits hold under the orders, and the cost of an hour."""
    forecast, rows = forecast_of(net) if forecast is None else forecast, []
    for _, error in errors.iterrows():
        powers = forecast.add(error, fill_value=0)
        solved = flow(send(net, orders, powers), **options)
        wanted = powers[[f"load.{index}" for index in net.load.index]].to_numpy()
        rows.append((holds(solved), hourly_cost(solved, wanted)))
    return pd.DataFrame(rows, columns=["holds", "cost"])
