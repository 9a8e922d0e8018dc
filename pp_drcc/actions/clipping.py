"""What a cap takes from the samples of an element's power. Arrays are in MW, with one row for each element."""

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.compiled import as_compiled, compiled

LEAST_LOSS_MW = 1e-9


def cap_for_loss(ranked: Floats, loss: Floats) -> Floats:
    """Return the caps that take `loss` on average from the samples `ranked`, which stand highest first."""
    assert loss.shape == ranked.shape[:1]  # compiled code checks no bounds
    cap = np.empty(len(loss))
    _fill_caps(as_compiled(ranked), as_compiled(loss), cap)
    return cap


@compiled
def _fill_caps(ranked: Floats, loss: Floats, cap: Floats) -> None:
    """Clip one more sample for as long as the cap would else lie below it."""
    samples = ranked.shape[1]
    for element in range(len(cap)):
        clipped, left = 1, ranked[element, 0] - samples * loss[element]  # what the clipped samples keep in all
        while clipped < samples and left < clipped * ranked[element, clipped]:
            left += ranked[element, clipped]
            clipped += 1
        cap[element] = left / clipped


def taken_between(power: Floats, cap: Floats, lower_cap: Floats, floor: Floats) -> Floats:
    """Return what each sample loses on the way down from `cap` to `lower_cap`, as a multiple of the mean.

    A cap that is as low already takes evenly from the samples that it clips, and nothing from below `floor`.
    """
    levels, taken = np.array([cap, lower_cap, floor]), np.empty(power.shape)
    assert levels.shape[1] == len(power)
    _fill_taken(as_compiled(power), levels, taken)
    return taken


@compiled
def _fill_taken(power: Floats, levels: Floats, taken: Floats) -> None:
    samples = power.shape[1]
    for element in range(len(power)):
        cap, lower_cap, floor = levels[0, element], levels[1, element], levels[2, element]
        total = 0.0
        for sample in range(samples):
            own = power[element, sample]
            if cap < lower_cap + LEAST_LOSS_MW:
                lost = 1.0 if own > cap - LEAST_LOSS_MW and own > floor else 0.0
            else:
                lost = max(min(own, cap) - lower_cap, 0.0)
            taken[element, sample] = lost
            total += lost
        for sample in range(samples):
            taken[element, sample] *= samples / total
