"""OpenDSS itself, run on a master file as it stands, as the judge of nets and schedules. Only for trusted files."""

import copy
from functools import cached_property
from pathlib import Path

import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd

import pp_drcc

KINDS = ("load", "pvsystem", "generator", "storage")


class Judge:
    """A circuit whose customers have constant power at any voltage, as those of a net do."""

    def __init__(self, master: Path) -> None:
        opendssdirect.Basic.AllowChangeDir(False)
        self.dss = opendssdirect.NewContext()
        for _ in range(2):  # a base frequency that is set after the source holds for it only the second time
            self.dss.Text.Command(f'redirect "{master}"')
        self.dss("set mode=snapshot tolerance=1e-7 maxiterations=200 maxcontroliter=5000")
        for kind in KINDS:
            self.dss(f"batchedit {kind}..* vminpu=0.01 vmaxpu=100")
        self.dss("batchedit load..* vlowpu=0.01")
        self.tighten_inverters(1e-5)

    def tighten_inverters(self, pu: float) -> None:
        """Let the inverters go on until they are on their curves. By default they stop 2.5 % of their Q short."""
        tolerances = f"voltagechangetolerance={pu} varchangetolerance={10 * pu} activepchangetolerance={10 * pu}"
        self.dss(f"batchedit invcontrol..* {tolerances} deltaq_factor=0.2 deltap_factor=0.2")

    def set_loads(self, names, mva) -> None:
        """Give loads their complex power."""
        for name, power in zip(names, 1000 * np.asarray(mva), strict=True):
            self.dss.Loads.Name(name)
            self.dss.Loads.kW(power.real)
            self.dss.Loads.kvar(power.imag)

    def solve(self) -> None:
        """Solve the power flow."""
        self.dss.Solution.Solve()
        if not self.dss.Solution.Converged():
            raise ArithmeticError("OpenDSS does not converge.")

    def volts(self, names) -> list[np.ndarray]:
        """Return the voltages of each load's phases: to the neutral, node 4, where its bus has one, else to earth."""
        found = []
        for name in names:
            self.dss.Loads.Name(name)
            nodes = self.dss.CktElement.NodeOrder()
            self.dss.Circuit.SetActiveBus(self.dss.CktElement.BusNames()[0])
            at = dict(zip(self.dss.Bus.Nodes(), np.array(self.dss.Bus.Voltages()).view(complex), strict=True))
            found.append(np.abs([at[node] - at.get(4, 0) for node in nodes if 1 <= node <= 3]))
        return found

    def loading_percent(self) -> float:
        """Return the highest current in a phase of a line or a transformer, against its rating."""
        return float(100 * np.max(self.dss.PDElements.AllCurrentsMagAng()[::2] / self._rated_amperes))

    @cached_property
    def _rated_amperes(self) -> np.ndarray:
        """Of each conductor at each terminal of the power delivery elements. Only phases have a rating."""
        rated, element, transformer = [], self.dss.CktElement, self.dss.Transformers
        for full_name in self.dss.PDElements.AllNames():
            kind, _, name = full_name.lower().partition(".")
            self.dss.Circuit.SetActiveElement(full_name)
            for terminal, nodes in enumerate(np.reshape(element.NodeOrder(), (element.NumTerminals(), -1))):
                amperes = element.NormalAmps() if kind == "line" else np.inf
                if kind == "transformer":
                    transformer.Name(name)
                    transformer.Wdg(terminal + 1)
                    amperes = transformer.kVA() / transformer.kV() / np.sqrt(3)
                rated += [amperes if 1 <= node <= 3 else np.inf for node in nodes]
        return np.array(rated)


def supplied_loads(net: pp.pandapowerNet) -> pd.DataFrame:
    """Return the loads that are in service on a bus that a slack reaches."""
    return net.load[net.load.in_service & ~net.load.bus.isin(pp.topology.unsupplied_buses(net))]


def flow(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """Return a copy of the net with its three-phase flow: the schedule under limits that nothing reaches."""
    net = copy.deepcopy(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1e5
    pp_drcc.drcc_opf(net, method="deterministic", unbalanced=True, solver="highs")
    return net


def largest_difference_v(net: pp.pandapowerNet, judge: Judge) -> float:
    """Return the most by which a customer's voltage in the net's flow differs from OpenDSS's."""
    loads, solved = supplied_loads(net), flow(net)
    judge.solve()
    largest = 0.0
    for load, theirs in zip(loads.itertuples(), judge.volts(loads.name), strict=True):
        vm_pu = solved.res_bus_3ph.loc[load.bus, [f"vm_{phase}_pu" for phase in load.phases]].to_numpy(float)
        ours = vm_pu * 1000 * net.bus.vn_kv[load.bus] / np.sqrt(3)
        largest = np.max([largest, *np.abs(np.sort(ours) - np.sort(theirs))])  # OpenDSS has nodes, and no phases
    return float(largest)
