"""Loads, plants, storage and shunts, each on its phases."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pp_drcc.errors import InputError, listing
from pp_drcc.files.nets.opendss.lines import Row
from pp_drcc.files.nets.opendss.parts import CUSTOMERS, Part
from pp_drcc.files.nets.opendss.wiring import PHASES, Wiring

_TABLES = {"load": "load", "pvsystem": "sgen", "generator": "sgen", "storage": "storage"}
_DEAD = "is on a phase that does not reach its bus, so it is out of service. Correct its nodes."
_PARTLY_DEAD = "has phases that do not reach its bus. As in OpenDSS, their part of its power is left out."
_UNSUPPLIED = "is on a bus that no source reaches."
_FLOATING = "has a star point that nothing earths. In the net it is on the neutral."
_OPEN_SHUNT = "has no neutral. As a shunt it has one, so voltages differ a little where the load is unbalanced."
_NO_POWER = (
    "has a pf and no power, so the net cannot keep the pf: its profile or readings get no Q. Give it some power."
)
_UNEVEN_STEPS = "differs between its phases. As a shunt it has their mean on each."
_UNEVEN_SHUNT = "is not alike on three phases, as a shunt is. It is an sgen of constant power, that at rated voltage."


@dataclass(frozen=True)
class Customer:
    """An element and its row. `mw_per_kw` takes a power of OpenDSS to the net's, with its sign and dead phases."""

    part: Part
    table: str
    row: Row
    mw_per_kw: float


def read_customers(
    parts: list[Part], wiring: Wiring, vn_kv: dict[str, float], multipliers: dict[str, float]
) -> tuple[list[Customer], list[str]]:
    """Return all that draws or feeds power, in the order of the net's rows, and remarks."""
    customers = []
    noted: dict[str, list[Part]] = defaultdict(list)
    supplied = {bus for bus, _ in wiring.live}
    for part in parts:
        if part.kind in CUSTOMERS:
            row, share, note = _connection(part, wiring, part.buses[0] in supplied)
            mw_per_kw = share / 1000 * (-1 if part.kind == "storage" else 1)  # OpenDSS counts discharging
            multiplier = multipliers.get(part.kind, 1.0) if part.properties.get("status") == "variable" else 1.0
            power = mw_per_kw * multiplier * complex(part.number("kw"), part.number("kvar"))
            row |= {"p_mw": power.real + 0, "q_mvar": power.imag + 0} | _ratings(part, share)
            customers.append(Customer(part, _TABLES[part.kind], row, mw_per_kw))
            noted[note].append(part)
            if part.properties.get("holds") == "pf" and not power and abs(part.number("pf")) != 1:
                noted[_NO_POWER].append(part)
    for part in parts:
        if part.kind in ("capacitor", "reactor", "line") and not part.is_series and not wiring.is_earthing(part):
            customers.append(_shunt(part, wiring, vn_kv[part.buses[0]]))
            earthed = part["conn"] == "wye" and wiring.returns(part.terminals[-1][-1])
            noted[_UNEVEN_SHUNT if customers[-1].table == "sgen" else "" if earthed else _OPEN_SHUNT].append(part)
            if customers[-1].table == "shunt" and _is_uneven(part):
                noted[_UNEVEN_STEPS].append(part)
    running = {note: [part for part in named if part.in_service] for note, named in noted.items()}
    return customers, [f"{listing(named)} {note}" for note, named in running.items() if note and named]


def _connection(part: Part, wiring: Wiring, supplied: bool) -> tuple[Row, float, str]:
    """Return the start of its row, the share of its power that is on live phases, and a remark."""
    nodes, phase = part.terminals[0], wiring.live if supplied else wiring.phase
    note = "" if supplied else _UNSUPPLIED
    if part.phases == 1:  # whatever its conn, it lies between its two nodes
        wanted = [node for node in nodes if not wiring.returns(node)]
        delta = len(wanted) == 2
    else:
        wanted, delta = nodes[: part.phases], part["conn"] == "delta"
        if part.phases > 3 or (delta and part.phases == 2) or (not delta and nodes[-1] in phase):
            raise InputError(f"{part} is neither in wye nor in a closed delta. Split it into single-phase elements.")
        if len(set(wanted) & phase.keys()) < sum(node in phase for node in wanted):
            raise InputError(f"{part} has two of its phases on one node. Split it into single-phase elements.")
        if not delta and not wiring.returns(nodes[-1]):
            note = _FLOATING
    found = [
        phase[node]
        for node, closed in zip(nodes, part.closed, strict=True)
        if node in wanted and node in phase and (closed or not part.in_service)
    ]
    phases = "".join(sorted(set(found)))
    row = {"name": part.name, "bus": part.buses[0], "type": "delta" if delta else "wye", "phases": phases}
    if len(phases) < 1 + delta:
        return row | {"type": "wye", "phases": PHASES, "in_service": False}, 1.0, _DEAD
    share = 1.0 if len(found) == len(wanted) else (1 if delta else len(found)) / len(wanted)
    return row | {"in_service": part.in_service}, share, _PARTLY_DEAD if share < 1 else note


def _ratings(part: Part, share: float) -> Row:
    if part.kind == "load":
        return {}
    rating = {"sn_mva": share * part.number("kva") / 1000}
    if part.kind != "storage":
        return rating
    mw, mwh = share * part.number("kwrated") / 1000, part.number("kwhrated") / 1000
    return rating | {
        "min_p_mw": -mw,
        "max_p_mw": mw,
        "min_e_mwh": mwh * part.number("%reserve") / 100,
        "max_e_mwh": mwh,
        "soc_percent": part.number("%stored"),
        "efficiency_percent": (part.number("%effcharge") * part.number("%effdischarge")) ** 0.5,  # the same round trip
    }


def _is_uneven(shunt: Part) -> bool:
    own = np.diag(shunt.admittance)[: shunt.phases]
    return not all(shunt.closed[: shunt.phases]) or not np.allclose(own, own[0], rtol=1e-3, atol=1e-12)


def _shunt(part: Part, wiring: Wiring, vn_kv: float) -> Customer:
    """Return a capacitor or reactor, with the power that it draws at the bus's rated voltage."""
    phases = [wiring.phase.get(node, "") for terminal in part.terminals for node in terminal]
    own = "".join(sorted(set(phases)))
    if part.kind == "line" or not own:
        raise InputError(f"{part} has both ends on bus {part.buses[0]}, and on no phase or on two. Remove it.")
    kv = np.array([np.exp(-2j * np.pi / 3 * PHASES.index(phase)) if phase else 0 for phase in phases]) * vn_kv / 3**0.5
    mva = complex(np.round(kv @ (part.admittance @ kv).conj(), 12))
    row = {"name": part.name, "bus": part.buses[0], "in_service": part.in_service}
    if own == PHASES:
        return Customer(part, "shunt", row | {"p_mw": mva.real, "q_mvar": mva.imag, "vn_kv": vn_kv}, 0.0)
    connection = {"phases": own, "type": "delta" if len(own) > part.phases else "wye"}
    return Customer(part, "sgen", row | connection | {"p_mw": -mva.real + 0, "q_mvar": -mva.imag}, 0.0)
