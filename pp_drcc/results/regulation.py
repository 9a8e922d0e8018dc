"""Remedies at what regulates a feeder: its slacks, its gens and xwards, and its tap controllers."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.errors import listing
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import Feeder
from pp_drcc.flow.solution import Flow
from pp_drcc.grid.columns import flags, numbers

_NAMED = 3  # elements in one remedy
_NUDGE_PU = 1e-4  # of a set-point, to find its slopes
_WEAK = 0.25  # of the strongest set-point's effect; a weaker one is not worth naming
_PLAUSIBLE_PU = 0.05  # the largest change of a set-point that is offered against an overload


class Regulation:
    """One feeder at one operating point. `flow` is its single case, under `draw` and `steps`."""

    def __init__(self, net: pandapowerNet, feeder: Feeder, draw: Draw, steps: Floats | None, flow: Flow) -> None:
        self._net, self._feeder, self._draw, self._steps, self._flow = net, feeder, draw, steps, flow
        node_of_bus = np.full(len(net.bus.index), -1)
        node_of_bus[feeder.buses] = feeder.bus_node
        node = node_of_bus[net.bus.index.get_indexer(net.gen["bus"].to_numpy())]
        running = flags(net, "gen", "in_service") & ~flags(net, "gen", "slack") & (node >= 0)
        self._gens, self._gen_node = net.gen.index[running], node[running]
        self._p_mw = (numbers(net, "gen", "p_mw") * numbers(net, "gen", "scaling"))[running]
        self._max_p_mw = numbers(net, "gen", "max_p_mw")[running]
        self._min_p_mw = numbers(net, "gen", "min_p_mw", 0.0)[running]

    def other_fixed_demand(self) -> Complexes:
        """Return (nodes,) the fixed demand without the gens on a slack's node, which count as negative demand."""
        beside_slack = np.isin(self._gen_node, self._feeder.ac.sources.slacks)
        demand = self._feeder.fixed_demand.copy()
        np.add.at(demand, self._gen_node[beside_slack], self._p_mw[beside_slack])
        return np.where(np.abs(demand) < 1e-12, 0, demand)

    def is_held(self, quantity: int) -> bool:
        """Say whether a quantity is a voltage that a gen holds, so that nothing else can move it."""
        held = self._feeder.ac.sources.held == quantity
        return bool(held.any() and self._slopes[quantity, held].sum() > 99)  # percent per pu

    def gen_powers(self, harm: Complexes) -> list[str]:
        """Name the gens that could relieve a limit. `harm` (nodes,) is its slope by demand."""
        relief, found = -harm[self._gen_node].real, []  # per MW less
        for verb, room in (("lower", self._p_mw - self._min_p_mw), ("raise", self._p_mw - self._max_p_mw)):
            effect = np.where((room > 0) == (verb == "lower"), np.nan_to_num(relief * room), 0)
            if len(ranked := _strongest(effect, 1e-9)):
                found.append(f"{verb} p_mw of gen {listing(self._gens[ranked], _NAMED)}")
        return found

    def for_voltage(self, node: int, change_pu: float) -> list[str]:
        """Name the set-points that would move the voltage of `node` by `change_pu`."""
        verb = "raise" if change_pu > 0 else "lower"
        controllers, holds = self._controllers_above(node // self._feeder.ac.phases, verb)
        if holds:
            return controllers
        by_held = self._slopes[node] / 100
        effect = np.r_[1 - by_held.sum(), by_held]  # all set-points together lift each voltage about one to one
        names = [listing(f"{table} {index}" for table, index in self._feeder.slacks), *self._held_names]
        return controllers + [
            f"{verb} vm_pu of {names[source]} by about {abs(change_pu) / effect[source]:.3g}"
            for source in _strongest(effect, 0.0)[:_NAMED]
        ]

    def for_loading(self, quantity: int, excess: float) -> list[str]:
        """Name the set-points that drive enough reactive power through a branch to explain its `excess`."""
        slopes = self._slopes[quantity]
        return [
            f"{'lower' if slopes[source] > 0 else 'raise'} vm_pu of {self._held_names[source]}"
            for source in _strongest(np.abs(slopes), excess / _PLAUSIBLE_PU)[:_NAMED]
        ]

    def _controllers_above(self, node: int, verb: str) -> tuple[list[str], bool]:
        """Return the remedy at the nearest controller between a node and its slack, and whether it holds its aim."""
        feeder, control = self._feeder, self._feeder.control
        above = [
            (at, each, row)
            for level in control.levels
            for each in level
            for row, at in enumerate(each.node.tolist())
            if at <= node < feeder.tree.stop[at]
        ]
        if not above or not self._flow.converged.all():
            return [], False
        _, nearest, row = max(above, key=lambda found: found[0])
        table, index = transformer = control.transformers[nearest.tap[row]]
        upward = (verb == "raise") == (nearest.pu_per_step[row, 0] > 0)
        tap, lowest, highest = (
            self._flow.controlled_taps[transformer][0],
            nearest.lowest[row, 0],
            nearest.highest[row, 0],
        )
        if tap >= highest if upward else tap <= lowest:
            return [f"widen the tap range of {table} {index}, at whose end controller {nearest.index} stands"], False
        holds = lowest < tap < highest and not len(feeder.ac.sources.held) and not feeder.meshed
        return [f"{verb} the voltage that controller {nearest.index} aims for"], bool(holds)

    @cached_property
    def _slopes(self) -> Floats:
        """(quantities, held nodes) per pu of each set-point. A gen at a reactive limit has none."""
        sources = self._feeder.ac.sources
        slopes = np.zeros((len(self._flow.values), len(sources.held)))
        for source, nudge in enumerate(_NUDGE_PU * np.eye(len(sources.held))):
            ac = copy.copy(self._feeder.ac)
            ac.sources = replace(sources, vm_pu=sources.vm_pu + nudge)
            no_error = np.zeros((len(self._feeder.members), 1))
            nudged = replace(self._feeder, ac=ac).flow(self._draw, no_error, self._steps)
            slopes[:, source] = (nudged.values - self._flow.values)[:, 0] / _NUDGE_PU
        return np.nan_to_num(slopes)

    @cached_property
    def _held_names(self) -> list[str]:
        """What holds each held node. That of an xward is a node of its own, beyond the xward's bus."""
        feeder, names = self._feeder, []
        for node in feeder.ac.sources.held.tolist():
            if len(gens := self._gens[self._gen_node == node]):
                names.append(f"gen {listing(gens, _NAMED)}")
            else:
                buses = self._net.bus.index[feeder.buses[feeder.bus_node == feeder.tree.parent[node]]]
                names.append(f"xward {listing(self._net.xward.index[self._net.xward['bus'].isin(buses)], _NAMED)}")
        return names


def _strongest(effect: Floats, least: float) -> Ints:
    """Return the positions of the effects above `least` that are near the largest, the largest first."""
    ranked = np.argsort(-effect, kind="stable")
    return ranked[effect[ranked] > max(least, _WEAK * effect.max(initial=0))]
