"""Loops that no device can open, such as a 110 kV ring above the substations. They stay closed in every layout."""

from dataclasses import replace

import networkx as nx
import numpy as np
from networkx.utils import UnionFind
from scipy.sparse import csc_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from pp_drcc.arrays import Complexes, Ints
from pp_drcc.switching.network import Network

_LEAK_PU = 1e-6  # an admittance to ground, without which a loop below a device would float


def remoteness(network: Network) -> list[float]:
    """Return the impedance of the shortest round trip from the slacks through each branch."""
    length, ends = np.where(network.fuses, 0.0, np.abs(network.impedance)), network.ends.T.tolist()
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(network.slacks)
    for branch, (one, other) in enumerate(ends):
        graph.add_edge(one, other, weight=length[branch])
    distance = nx.multi_source_dijkstra_path_length(graph, set(network.slacks))
    return [distance[one] + distance[other] + length[branch] for branch, (one, other) in enumerate(ends)]


def radial_equivalent(network: Network) -> Network:
    """Return the network with each fixed loop, and each fixed path between slacks, cut where it is farthest out.

    A branch that stays gets the impedance of all fixed paths between its ends, and a rating larger by as much.
    That is exact for a transfer between those ends, and good enough to rank layouts. The full solve has the mesh.
    """
    fixed = np.flatnonzero([not devices for devices in network.devices])
    cut = _loop_closers(network, fixed)
    if not cut:
        return network
    stays = np.setdiff1d(fixed, cut)
    in_tree, in_mesh = (_impedance_across(network, stays, closed) for closed in (stays, fixed))
    share = np.ones(len(network.fuses))  # of such a transfer that takes the branch and those parallel to it
    share[stays] = np.abs(np.divide(in_mesh, in_tree, out=np.ones(len(stays), complex), where=in_tree != 0))
    shunt = network.shunt.astype(complex)
    np.add.at(shunt, network.ends[:, cut], network.charging[:, cut])
    kept = np.setdiff1d(np.arange(len(share)), cut)
    return replace(
        network,
        shunt=shunt,
        ends=network.ends[:, kept],
        fuses=network.fuses[kept],
        impedance=(network.impedance * share)[kept],
        ratio=network.ratio[kept],
        charging=network.charging[:, kept],
        max_current=(network.max_current / share)[kept],
        devices=[network.devices[branch] for branch in kept],
    )


def _loop_closers(network: Network, fixed: Ints) -> list[int]:
    """Return the `fixed` branches off the shortest ways from the slacks. Branches in parallel are no loop."""
    joined: UnionFind[int] = UnionFind()
    joined.union(*network.slacks)
    on_tree, closers = set(), []
    for branch in sorted(fixed.tolist(), key=remoteness(network).__getitem__):
        one, other = sorted(network.ends[:, branch].tolist())
        if joined[one] != joined[other]:
            joined.union(one, other)
            on_tree.add((one, other))
        elif one != other and (one, other) not in on_tree:
            closers.append(branch)
    return closers


def _impedance_across(network: Network, branches: Ints, closed: Ints) -> Complexes:
    """Return the impedance between the ends of each of `branches` through the `closed` ones, with all slacks as one."""
    nodes, count = len(network.shunt), len(network.fuses)
    signs, columns = np.repeat([1.0, -1.0], count), np.tile(np.arange(count), 2)
    incidence = csc_array((signs, (network.ends.ravel(), columns)), shape=(nodes, count))
    incidence = incidence[np.setdiff1d(np.arange(nodes), list(network.slacks))]
    admittance = incidence[:, closed] @ diags_array(1 / network.impedance[closed]) @ incidence[:, closed].T
    factors = splu(csc_array(admittance + _LEAK_PU * eye_array(admittance.shape[0])))
    transfers = (incidence[:, [branch]].toarray()[:, 0].astype(complex) for branch in branches)
    return np.array([transfer @ factors.solve(transfer) for transfer in transfers], complex)
