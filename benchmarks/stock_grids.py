"""Solve every radial distribution grid of pandapower, and twelve of SimBench, under stress."""

import copy
import random
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from joblib import Parallel, delayed

import pp_drcc
from benchmarks import grids
from benchmarks.pages import publish, table

SIMBENCH = (
    "1-LV-rural1--2-sw",
    "1-LV-rural3--1-no_sw",
    "1-LV-semiurb4--0-sw",
    "1-LV-urban6--2-no_sw",
    "1-MV-rural--0-sw",
    "1-MV-rural--2-no_sw",
    "1-MV-semiurb--1-sw",
    "1-MV-urban--0-sw",
    "1-MV-comm--2-sw",
    "1-MVLV-rural-2.107-1-no_sw",
    "1-MVLV-semiurb-3.202-2-sw",
    "1-MVLV-rural-all-0-sw",
)
STRESS = 1.25  # times the scaling at which a limit is first passed


def schutterwald() -> pp.pandapowerNet:
    """Return `lv_schutterwald` with its one loop opened. Its slacks and taps give 0.94 pu with no load at all."""
    net = pn.lv_schutterwald()
    net.line.loc[13417, "in_service"] = False
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    return net


def european_lv(scenario: str) -> pp.pandapowerNet:
    """Return the IEEE European LV feeder with its asymmetric loads as loads, so that they can be shed."""
    net = pn.ieee_european_lv_asymmetric(scenario)
    old = net.asymmetric_load
    pp.create_loads(net, old.bus, old.filter(regex="^p_._mw").sum(axis=1), old.filter(regex="^q_._mvar").sum(axis=1))
    old["in_service"] = False
    return net


def makers() -> Iterator[tuple[str, Callable[[], pp.pandapowerNet]]]:
    """Yield each grid's name and the function that builds it."""
    plain = ["case33bw", "create_cigre_network_lv", "mv_oberrhein", "simple_mv_open_ring_net"]
    plain += ["panda_four_load_branch", "four_loads_with_branches_out", "simple_four_bus_system"]
    for name in plain + [name for name in dir(pn) if name.startswith(("create_kerber_", "kb_extrem_"))]:
        yield name.removeprefix("create_"), getattr(pn, name)
    yield "mv_oberrhein with substations", partial(pn.mv_oberrhein, include_substations=True)
    for der in (False, "pv_wind", "all"):
        yield f"cigre_network_mv {der or ''}".strip(), partial(pn.create_cigre_network_mv, der)
    kinds = [("short", "cable", "single"), ("short", "cable", "multiple")]
    for kind in kinds + [(reach, line, "multiple") for reach in ("middle", "long") for line in ("cable", "C&OHL")]:
        for case in ("good", "average", "worse"):
            yield f"dickert {' '.join(kind)} {case}", partial(pn.create_dickert_lv_network, *kind, case)
    for kind in ("rural_1", "rural_2", "village_1", "village_2", "suburb_1"):
        yield f"synthetic_lv {kind}", partial(pn.create_synthetic_voltage_control_lv_network, kind)
    for scenario in ("on_peak_566", "off_peak_1", "off_peak_1440"):
        yield f"european_lv {scenario}", partial(european_lv, scenario)
    yield "lv_schutterwald", schutterwald
    for code in SIMBENCH:
        yield code, partial(grids.simbench_net, code)


def passes_a_limit(net: pp.pandapowerNet, table: str) -> bool:
    """Say whether LinDistFlow finds an overload, or a voltage beyond the limit that `table` pushes it to."""
    linear = pp_drcc.lindistflow(net)
    vm_pu = linear.res_bus.vm_pu
    low, high = net.bus.get("min_vm_pu", 0.95), net.bus.get("max_vm_pu", 1.05)
    loading = np.r_[linear.res_line.loading_percent, linear.res_trafo.loading_percent]
    beyond = vm_pu < low - 1e-6 if table == "load" else vm_pu > high + 1e-6
    return bool(beyond.any() or (loading > 100).any())


def stressed(net: pp.pandapowerNet, table: str) -> pp.pandapowerNet:
    """Scale the loads up with no generation, or the sgens up at a fifth of the load."""
    net = copy.deepcopy(net)
    net.load["scaling"], net.sgen["scaling"], net.storage["scaling"] = 0.2, 0.0, 0.0
    for scaling in 0.2 * 1.1 ** np.arange(130):
        net[table]["scaling"] = scaling
        if passes_a_limit(net, table):
            net[table]["scaling"] = STRESS * scaling
            return net
    raise ValueError("No scaling passes a limit.")


def measure(name: str, make: Callable[[], pp.pandapowerNet]) -> list[list[str]]:
    """Return the table's rows for one grid."""
    grids.quieten()
    random.seed(0)  # the Kerber grids draw their line types
    base, rows = make(), []
    for element in ("load", "sgen")[: 1 + base.sgen.p_mw.any()]:
        net = stressed(base, element)
        row = [name, len(net.bus), f"{element} x {net[element].scaling.iloc[0]:.3g}"]
        try:
            result = pp_drcc.drcc_opf(net)
            checked = pp_drcc.validate(net, result)
            row += ["yes", f"{result.shed_mwh + result.curtailed_mwh:.4g}", f"{checked.reliability:.1%}"]
            tuned = pp_drcc.validate(net, pp_drcc.drcc_opf(net, reliability=0.95)).reliability
            row += [f"{tuned:.1%}", f"{checked.mean_error_pu:.4f}", f"{checked.max_error_pu:.4f}"]
        except pp_drcc.DrccError as error:
            row = [*row[:3], f"**no**: {str(error).splitlines()[0]}", *[""] * 5]
        rows.append(row)
    return rows


def main() -> None:
    """Measure all grids, and sum them up."""
    rows = [row for own in Parallel(-1)(delayed(measure)(*entry) for entry in makers()) for row in own]
    solved = [row for row in rows if row[3] == "yes"]
    default, tuned = ([float(row[column][:-1]) for row in solved] for column in (5, 6))
    summary = (
        f"{len(solved)} of {len(rows)} cases on {len({row[0] for row in rows})} grids are solved. The default call "
        f"reaches a median AC reliability of {np.median(default):.1f}%, and 95% or more in "
        f"{sum(share >= 95 for share in default)} of them.\nWith `reliability=0.95` the median is "
        f"{np.median(tuned):.1f}%, the lowest {min(tuned):.1f}%, and {sum(share >= 95 for share in tuned)} of "
        f"{len(tuned)} reach 95%.\n\n"
    )
    header = ["Grid", "Buses", "Stress", "Solved", "MW cut", "AC reliability", "With `reliability`"]
    publish("stock-grids.md", "grids", summary + table([*header, "Mean error, pu", "Largest error, pu"], rows))


if __name__ == "__main__":
    main()
