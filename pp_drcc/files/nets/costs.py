"""MATPOWER's `gencost` as pandapower's `poly_cost` and `pwl_cost`.

pandapower's `from_ppc` fails on polynomials of more than three coefficients, and on rows of different lengths.
"""

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR
from pandapower.pypower.idx_gen import PMAX, PMIN, QMAX, QMIN

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError, listing

_SEGMENTS = 20  # the chords of a cubic are then within 0.2 % of its rise
_RANGE = {"p": [PMIN, PMAX], "q": [QMIN, QMAX]}
_TERMS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


def add_costs(net: pp.pandapowerNet, gencost: Floats, gen: Floats, units: dict[int, tuple[str, int]]) -> list[str]:
    """Add the costs of P, and of Q if a second block follows. Return remarks on what is not kept exactly.

    `units` has the table and the index in the net of each row of `gen`.
    """
    polynomials: dict[tuple[str, int], dict[str, float]] = {}
    chorded, left_out = [], []
    for row, cost in enumerate(gencost[: 2 * len(gen)]):
        if row % len(gen) not in units:
            continue
        power, (table, index) = "pq"[row // len(gen)], units[row % len(gen)]
        values = _values(cost, f"{table} {index}")
        if cost[MODEL] == PW_LINEAR:
            x, y = values[::2], values[1::2]
        elif len(rising := np.trim_zeros(values, "f")[::-1]) <= len(_TERMS[power]):
            polynomials.setdefault((table, index), {}).update(zip(_TERMS[power], rising, strict=False))
            continue
        else:
            least, most = gen[row % len(gen), _RANGE[power]]
            if not -np.inf < least < most < np.inf:
                left_out.append(f"{table} {index}")
                continue
            chorded.append(f"{table} {index}")
            x = np.linspace(least, most, _SEGMENTS + 1)
            y = np.polyval(values, x)
        segments = np.c_[x[:-1], x[1:], np.diff(y) / np.diff(x)].tolist()
        pp.create_pwl_cost(net, index, table, segments, power_type=power, check=False)
    for (table, index), terms in polynomials.items():
        pp.create_poly_cost(net, index, table, **{"cp1_eur_per_mw": 0.0} | terms, check=False)
    outcomes = {
        f"became a pwl_cost of {_SEGMENTS} segments between the unit's limits": chorded,
        "is left out, since the unit's limits give no range. Give it limits to get a pwl_cost": left_out,
    }
    return [
        f"the cost of {listing(names)} is of a degree above two, which poly_cost cannot hold. It {outcome}."
        for outcome, names in outcomes.items()
        if names
    ]


def _values(cost: Floats, unit: str) -> Floats:
    """Return a row's coefficients or points, without the zeros that fill it up."""
    if len(cost) <= NCOST or cost[MODEL] not in (PW_LINEAR, POLYNOMIAL):
        raise InputError(f"mpc.gencost of {unit} has no known model. Give MODEL (1 or 2), STARTUP, SHUTDOWN, NCOST.")
    count = cost[NCOST] * (2 if cost[MODEL] == PW_LINEAR else 1)
    if not 0 <= count <= len(cost) - COST or cost[NCOST] % 1:
        raise InputError(f"mpc.gencost of {unit} has NCOST {cost[NCOST]:g} and {len(cost) - COST} values. Mend NCOST.")
    values: Floats = cost[COST : COST + int(count)]
    if cost[MODEL] == PW_LINEAR and (count < 4 or not (np.diff(values[::2]) > 0).all()):
        raise InputError(f"mpc.gencost of {unit} is no curve. Give at least two points, with rising power.")
    return values
