"""Three-phase transformers of two windings."""

import math

import numpy as np

from pp_drcc.errors import InputError, listing
from pp_drcc.files.nets.opendss.lines import Row
from pp_drcc.files.nets.opendss.parts import Part
from pp_drcc.files.nets.opendss.wiring import PHASES, Wiring

# OpenDSS's core takes no zero-sequence current, so that Z0 is the short-circuit impedance.
_NO_CORE = {"mag0_percent": 1e9, "mag0_rx": 0.0, "si0_hv_partial": 0.5}
_ROUNDING = 1e-6  # of a tap step


def without_odd_transformers(parts: list[Part]) -> list[Part]:
    """Refuse the transformers that are no pandapower trafo, and drop them if they are out of service."""
    odd = [part for part in parts if part.kind == "transformer" and not _is_plain(part)]
    if running := [part for part in odd if part.in_service]:
        raise InputError(
            f"{listing(running)}: only transformers of two windings and three phases, all closed, are read. Put one "
            "in the place of a bank, and a load in the place of a single-phase transformer and its customers."
        )
    return [part for part in parts if part.kind != "transformer" or _is_plain(part)]


def _is_plain(part: Part) -> bool:
    return part.phases == 3 and len(part.terminals) == 2 and len(set(part.closed[:3])) == 1


def transformer_rows(parts: list[Part], wiring: Wiring) -> list[Row]:
    """Return a row for each transformer."""
    regulated = {part["transformer"]: int(part["tapwinding"]) - 1 for part in parts if part.kind == "regcontrol"}
    return [_row(part, wiring, regulated.get(part.name)) for part in parts if part.kind == "transformer"]


def _row(part: Part, wiring: Wiring, tapped: int | None) -> Row:
    kv, taps = part.numbers("kvs"), part.numbers("taps")
    hv, lv = (0, 1) if kv[0] >= kv[1] else (1, 0)
    if tapped is None:
        tapped = lv if taps[hv] == 1 != taps[lv] else hv
    tap_changer, taps[tapped] = _tap_changer(part, tapped)
    kva, vkr = part.numbers("kvas")[0], part.numbers("%rs").sum()  # all percentages are of the first winding's kVA
    vk, iron = math.hypot(vkr, part.number("xhl")), part.number("%noloadloss")
    return {
        "name": part.name,
        "hv_bus": part.buses[hv],
        "lv_bus": part.buses[lv],
        "sn_mva": kva / 1000,
        "vn_hv_kv": kv[hv] * taps[hv],
        "vn_lv_kv": kv[lv] * taps[lv],
        "vk_percent": vk,
        "vkr_percent": vkr,
        "vk0_percent": vk,
        "vkr0_percent": vkr,
        "pfe_kw": kva * iron / 100,
        "i0_percent": math.hypot(iron, part.number("%imag")),
        "vector_group": _winding(part, hv, wiring).upper() + _winding(part, lv, wiring),
        "shift_degree": _shift(part, hv, lv, wiring),
        "tap_side": "hv" if tapped == hv else "lv",
        "in_service": part.in_service,
        **tap_changer,
        **_NO_CORE,
    }


def _tap_changer(part: Part, winding: int) -> tuple[Row, float]:
    """Return the tap changer, and the ratio at its position 0. OpenDSS lets a tap stand between two steps."""
    tap, least, most, steps = (part.numbers(name)[winding] for name in ("taps", "mintap", "maxtap", "numtaps"))
    step = (most - least) / steps if most > least and steps > 0 else 1.0
    position = round((tap - 1) / step)
    ratio = round(tap - position * step, 12)
    return {
        "tap_changer_type": "Ratio",
        "tap_neutral": 0,
        "tap_pos": position,
        "tap_min": position - max(math.floor((tap - least) / step + _ROUNDING), 0),
        "tap_max": position + max(math.floor((most - tap) / step + _ROUNDING), 0),
        "tap_step_percent": 100 * step / ratio,
    }, ratio


def _winding(part: Part, winding: int, wiring: Wiring) -> str:
    if part.words("conns")[winding] == "delta":
        return "d"
    return "yn" if wiring.returns(part.terminals[winding][-1]) else "y"


def _shift(part: Part, hv: int, lv: int, wiring: Wiring) -> float:
    """Return the degrees by which the low side lags at no load. The order of the phases on the legs decides it too."""
    phases = [wiring.phase.get(node, "") for node in part.terminals[hv][:3]]
    if sorted(phases) != list(PHASES) or (
        part.in_service and len({n in wiring.live for n in part.terminals[hv][:3]}) > 1
    ):
        raise InputError(f"{part} is not fed by three phases. Correct the nodes of its buses.")
    voltage = np.exp(-2j * np.pi / 3 * np.array([PHASES.index(phase) for phase in phases]))
    of_hv, of_lv = (len(part.closed) * winding + np.arange(3) for winding in (hv, lv))
    across, own = (voltage.conj() @ part.admittance[np.ix_(of_lv, side)] @ voltage for side in (of_hv, of_lv))
    return 30.0 * round(-float(np.angle(-across / own, deg=True)) / 30)
