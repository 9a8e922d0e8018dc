"""Small studies, each of which calls for one kind of order, and one that has them all."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from tests import nets
from tests.actions import judges

KINDS = ["share", "cap", "sgen cap", "steps", "switch", "inverter", "capped inverter", "storage", "tap", "switching"]


def one_of(kind):
    """Return a net, the arguments of its solve, and an element and order that the schedule must have."""
    if kind in ("share", "cap", "switch"):
        return judges.feeder(), {"shedding": kind}, ("load", kind)
    if kind == "tap":
        return judges.substation(), {}, ("trafo", "step")
    if kind == "switching":
        return judges.ring(), {}, ("line", "switch")
    if kind == "storage":
        net = nets.with_battery(judges.feeder(), 3, min_p_mw=-0.1)
        return net, {"profiles": pd.DataFrame({"sgen.1": [0.05, 0.8]})}, ("storage", "active_power")
    net = judges.feeder(sunny=True)
    if "inverter" in kind:
        net.sgen = net.sgen.assign(controllable=True, min_q_mvar=-0.1, max_q_mvar=0.1)
        return net, {"curtailment": "share" if kind == "inverter" else "cap"}, ("sgen", "reactive_power")
    net.sgen["q_mvar"] = 0.1
    if kind == "steps":
        net.sgen["cap_steps"] = "0 0.3 0.6"
    return net, {"curtailment": "cap"}, ("sgen", "cap")


@cache
def _everything():
    net = judges.substation()
    far = pp.create_bus(net, 20.0)
    for start, length in ((2, 6.0), (1, 14.0)):
        pp.create_line_from_parameters(net, start, far, length, 0.3, 0.3, 0.0, 1.0)
    pp.create_switches(net, [far, 2], [1, 0], "l", name=["far", "near"])
    net.line = net.line.assign(in_service=[True, True, False], controllable=[False, False, True])
    pp.create_loads(net, [far] * 3, [1.0, 0.5, 3.0], q_mvar=0.2)
    pp.create_sgens(net, [far, far], 1.0, sn_mva=12.0)
    pp.create_shunt(net, 2, -1.0, step=0, max_step=1)
    net.load = net.load.assign(
        shedding=["share", "switch", "switch", "cap"],
        block=[None, "=east", "=east", None],
        min_p_mw=[np.nan, np.nan, np.nan, 1.0],
        max_shed_hours=[np.nan, 1.0, 1.0, np.nan],
        shed_price_per_mwh=[500.0, 200.0, 200.0, 250.0],
    )
    net.sgen = net.sgen.assign(curtailment="cap", cap_steps=["0 0.3 0.6", None])
    for table in ("switch", "trafo", "shunt"):
        net[table] = net[table].assign(controllable=True, operation_price=0.5)
    return net


def everything():
    """A net with every kind of order and device."""
    return copy.deepcopy(_everything())


def solve_everything(net):
    periods = pd.date_range("2026-06-01 11:00", periods=2, freq="h", tz="Europe/Berlin")
    profiles = pd.DataFrame({"load.0": [10.0, 1.0], "sgen.0": [0.0, 10.0], "sgen.1": [0.0, 10.0]}, periods)
    return nets.solve(net, profiles=profiles, max_import_mw=[11.0, np.nan], max_export_mw=5.0)
