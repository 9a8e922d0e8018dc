"""Lines, from the admittances that OpenDSS has worked out of line codes, matrices or geometries."""

from typing import Any

import numpy as np

from pp_drcc.arrays import Complexes, Floats
from pp_drcc.errors import listing
from pp_drcc.files.nets.opendss.parts import EARTH, Part
from pp_drcc.files.nets.opendss.wiring import PHASES, Wiring

Row = dict[str, Any]
UNRATED_KA = 99999.0  # as in pandapower's own converters
_KM = {"mi": 1.609344, "kft": 0.3048, "km": 1.0, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
_NEUTRAL = "n"


def line_rows(parts: list[Part], wiring: Wiring, code_units: dict[str, str]) -> tuple[list[Row], list[str]]:
    """Return a row for each line, series reactor and series capacitor, and remarks."""
    rows, left_out, unrated = [], [], []
    for part in (part for part in parts if part.is_series):
        roles = _roles(part, wiring)
        phases = "".join(phase for phase in PHASES if phase in roles)
        if not phases:
            left_out.append(part)
            continue
        km = 1.0
        nf: Floats = np.zeros((len(phases), len(phases)))
        if part.kind == "line":
            units = code_units.get(part["linecode"], "") if part["units"] == "none" else part["units"]
            km = part.number("length") * _KM.get(units, 1.0)
            own = [roles.index(phase) for phase in phases]
            nf = part.number("length") * part.numbers("cmatrix").reshape(len(roles), -1)[np.ix_(own, own)]
        ka = part.number("normamps") / 1000  # 0 or below where the wires have no rating
        if ka <= 0 and part.kind == "line" and part.in_service:
            unrated.append(part)
        rows.append(
            line_row(part.name, part.buses, phases, _phase_to_neutral(part, roles, phases) / km, nf / km)
            | {"length_km": km, "max_i_ka": ka if ka > 0 else UNRATED_KA, "in_service": part.in_service}
        )
    noted = {
        "is left out: none of its conductors has the same phase at both ends.": left_out,
        "has no NormAmps, so its current has no limit. Give one to it, or to its wires.": unrated,
    }
    return rows, [f"{listing(named)} {note}" for note, named in noted.items() if named]


def line_row(name: str, buses: list[str], phases: str, ohm: Complexes, nf: Floats) -> Row:
    """Return a line of these matrices per km: by sequence values, and by the matrices too if those say more."""
    (z1, z0), (c1, c0) = _sequence_values(ohm), _sequence_values(nf)
    transposed = len(phases) == 3 and np.allclose(ohm, (z0 - z1) / 3 + z1 * np.eye(3), rtol=0, atol=1e-7 * abs(z1))
    return {
        "name": name,
        "from_bus": buses[0],
        "to_bus": buses[1],
        "phases": phases,
        "r_ohm_per_km": z1.real,
        "x_ohm_per_km": z1.imag,
        "c_nf_per_km": c1.real,
        "r0_ohm_per_km": z0.real,
        "x0_ohm_per_km": z0.imag,
        "c0_nf_per_km": c0.real,
        "r_matrix_ohm_per_km": None if transposed else _as_text(ohm.real),
        "x_matrix_ohm_per_km": None if transposed else _as_text(ohm.imag),
    }


def _roles(part: Part, wiring: Wiring) -> list[str | None]:
    """Return what each conductor is: a phase, the neutral, "" if it is earthed at both ends, None if it is idle."""
    roles: list[str | None] = []
    phase = wiring.live if any(node in wiring.live for node in part.terminals[0]) and part.in_service else wiring.phase
    for start, end, closed in zip(*part.terminals, part.closed, strict=True):
        if part.in_service and not closed:
            roles.append(None)
        elif start[1] == end[1] == EARTH:
            roles.append("")
        elif start in wiring.neutral:
            roles.append(_NEUTRAL)
        else:
            roles.append(phase.get(start) if phase.get(start) == phase.get(end) else None)
    return roles


def _phase_to_neutral(part: Part, roles: list[str | None], phases: str) -> Complexes:
    """Return the ohms of the loops that go out in a phase and back in the neutral: Zij - Zin - Znj + Znn."""
    count = len(roles)
    carrying = [k for k, role in enumerate(roles) if role is not None]
    ohm = np.linalg.inv(-part.admittance[:count, count:])[np.ix_(carrying, carrying)]
    wires = phases + _NEUTRAL * (_NEUTRAL in roles)
    # Conductors of one role are in parallel. An earthed one has no drop, and so falls out as in Kron's reduction.
    belongs = np.array([[roles[k] == wire for wire in wires] for k in carrying], float)
    merged = np.linalg.inv(belongs.T @ np.linalg.solve(ohm, belongs))
    loops = np.eye(len(phases), len(wires))
    loops[:, len(phases) :] = -1
    return np.asarray(loops @ merged @ loops.T, complex)


def _sequence_values(matrix: Complexes | Floats) -> tuple[complex, complex]:
    """Return the positive and the zero sequence value of the line, were it transposed."""
    count = len(matrix)
    own = np.trace(matrix) / count
    mutual = (matrix.sum() - count * own) / max(count * (count - 1), 1)
    return _rounded(own - mutual), _rounded(own + 2 * mutual)


def _rounded(value: complex) -> complex:
    """Drop the digits that two inversions have spoilt."""
    return complex(np.round(value, 10 - int(np.log10(abs(value) or 1)))) + 0


def _as_text(matrix: Floats) -> str:
    return "; ".join(" ".join(f"{value:.10g}" for value in row) for row in (matrix + matrix.T) / 2)
