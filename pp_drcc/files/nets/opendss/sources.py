"""Voltage sources: each is an ideal slack on a bus of its own, and a line that has its impedance."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pp_drcc.arrays import Complexes
from pp_drcc.errors import InputError, listing
from pp_drcc.files.nets.opendss.lines import UNRATED_KA, Row, line_row
from pp_drcc.files.nets.opendss.parts import NOTABLE_PU, Part
from pp_drcc.files.nets.opendss.wiring import PHASES, Wiring

# pandapower's slack is ideal in the positive sequence alone. This makes it so in the other two.
_STIFF = {"s_sc_max_mva": 1e9, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
_MOST_UNBALANCE = 0.1  # beyond it the sources are no three-phase system, but for example a split phase


@dataclass(frozen=True)
class Source:
    """The sources on one bus: one of three phases, or up to three of one."""

    parts: list[Part]
    phases: str

    @property
    def bus(self) -> str:
        """The name of the bus behind the impedance. OpenDSS's own names have no dot."""
        return str(self.parts[0])

    @property
    def base_kv(self) -> float:
        """The rated voltage between phases."""
        return base_kv(self.parts[0])

    @property
    def kv(self) -> Complexes:
        """What each conductor's voltage would make the voltage between phases, with the angle of phase a."""
        own = [
            base_kv(part) * part.number("pu") * np.exp(1j * np.radians(part.number("angle") - 120 * k))
            for part in self.parts
            for k in range(part.phases)
        ]
        return np.asarray(own * np.exp(2j * np.pi / 3 * np.array([PHASES.index(phase) for phase in self.phases])))

    @property
    def ohm(self) -> Complexes:
        """The impedance matrix."""
        blocks = [np.linalg.inv(part.admittance[: part.phases, : part.phases]) for part in self.parts]
        return np.asarray(block_diag(*blocks), complex)

    def slack_row(self, vn_kv: float) -> Row:
        """Return the ext_grid, on a bus that is rated `vn_kv`."""
        mean = self.kv.mean()
        voltage = {"vm_pu": round(abs(mean) / vn_kv, 12), "va_degree": round(np.angle(mean, deg=True), 9) + 0}
        return {"name": self.parts[0].name, "bus": self.bus} | voltage | _STIFF

    def line_row(self) -> Row:
        """Return the line from the slack to the source's own bus."""
        row = line_row(self.bus, [self.bus, self.parts[0].buses[0]], self.phases, self.ohm, np.zeros(self.ohm.shape))
        return row | {"length_km": 1.0, "max_i_ka": UNRATED_KA, "in_service": True}


def read_sources(parts: list[Part], wiring: Wiring) -> tuple[list[Source], list[str]]:
    """Return the sources in service, bus by bus, and remarks."""
    by_bus = defaultdict(list)
    for part in parts:
        if part.kind == "vsource" and part.in_service:
            if not all(map(wiring.returns, part.terminals[1])) and len(set(part.terminals[1])) > 1:
                raise InputError(f"{part} lies in series, which a slack cannot. Connect its bus2 to earth.")
            by_bus[part.buses[0]].append(part)
    if not by_bus:
        raise InputError("no Vsource is enabled. Enable the one that feeds the grid.")
    sources, remarks = [], []
    for together in by_bus.values():
        together.sort(key=lambda part: part.terminals[0])
        source = Source(together, "".join(wiring.live[node] for part in together for node in part.terminals[0]))
        unbalance = np.abs(source.kv - source.kv.mean()).max() / np.abs(source.kv).max()
        if len(set(source.phases)) < len(source.phases) or not unbalance <= _MOST_UNBALANCE:
            raise InputError(f"{listing(together)} make no three-phase source. Put one of three phases in their place.")
        if unbalance > NOTABLE_PU:
            remarks.append(f"{listing(together)} differ by {100 * unbalance:.2f} %. The slack has their mean voltage.")
        if not np.allclose(source.ohm, source.ohm.T, rtol=1e-6, atol=1e-9):
            remarks.append(f"{listing(together)} has a Z2 other than its Z1. In the net both are their mean.")
        sources.append(source)
    return sources, remarks


def base_kv(part: Part) -> float:
    """Return a source's rated voltage between phases. The basekv of a single-phase one is to earth."""
    return part.number("basekv") * (3**0.5 if part.phases == 1 else 1)
