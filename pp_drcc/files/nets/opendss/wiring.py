"""Which conductor is which phase, and which is a neutral.

OpenDSS numbers the conductors of each bus as the author pleases: a service line may run from node 2 to node 1. So a
conductor's phase is that of the source's conductor which it leads to.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import networkx as nx

from pp_drcc.errors import InputError, listing
from pp_drcc.files.nets.opendss.parts import CUSTOMERS, EARTH, Node, Part

PHASES = "abc"
_SOLID_OHM = 1e-3  # 100 A in such an earthing make 0.1 V


class Wiring:
    """The conductors of a circuit.

    Attributes:
        live: The phase of each node that a source reaches.
        phase: The same, with the nodes behind what is open.
        neutral: The nodes of neutral wires and of earthed star points.
        zones: The sets of buses that lines join, which share a voltage level.
    """

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self.live = dict(pair for part in parts if part.kind == "vsource" and part.in_service for pair in _fed(part))
        _spread(self.live, _conductors(parts, closed_only=True))
        self._refuse_crossings()
        self.phase = dict(self.live)
        _spread(self.phase, _conductors(parts, closed_only=False))
        reached = {bus for bus, _ in self.phase}
        nodes = [node for part in parts for terminal in part.terminals for node in terminal]
        self.phase |= {node: PHASES[node[1] - 1] for node in nodes if node[0] not in reached and 1 <= node[1] <= 3}
        self._earthings = list(self._find_earthings())
        self._neutrals = self._find_neutrals()
        self.neutral: set[Node] = set().union(*self._neutrals)
        joined: nx.Graph[str] = nx.Graph([(part.buses[0], part.buses[1]) for part in parts if part.is_series])
        joined.add_nodes_from(bus for bus, _ in nodes)
        self.zones = list(nx.connected_components(joined))

    def is_earthing(self, part: Part) -> bool:
        """Return whether `part` lies between a neutral and earth."""
        nodes = [node for terminal in part.terminals for node in terminal]
        if part.kind not in ("reactor", "line") or part.is_series:
            return False
        return not any(node in self.phase for node in nodes) and any(number == EARTH for _, number in nodes)

    def returns(self, node: Node) -> bool:
        """Return whether current can flow back to the source from `node`."""
        return node[1] == EARTH or node in self.neutral

    def remarks(self) -> list[str]:
        """Name what sends current through the earth beside a neutral. Phase-to-neutral values are then not exact."""
        stars = {terminal[-1] for part in self._parts for terminal in _star_terminals(part)}
        culprits: list[Part] = []
        lifted: set[str] = set()  # buses whose neutral is not at the earth's voltage
        for wire in self._neutrals:
            earthings = [(node, part, ohm) for node, part, ohm in self._earthings if node in wire]
            solid = {node for node, _, ohm in earthings if ohm <= _SOLID_OHM}
            if len({node for node, _, _ in earthings}) > 1 or not (solid or wire & stars):
                culprits += [part for _, part, _ in earthings]
            if off_earth := {bus for bus, _ in wire - solid}:
                lifted |= set().union(*(zone for zone in self.zones if zone & off_earth)) - {bus for bus, _ in solid}
        for part in self._parts:
            if part.in_service and part.properties.get("conn") == "wye" and not self.is_earthing(part):
                bus, number = part.terminals[-1][-1]
                if number == EARTH and bus in lifted:
                    culprits.append(part)
        if not culprits:
            return []
        return [
            f"{listing(dict.fromkeys(map(str, culprits)))} sends current through the earth, beside the neutral. In the "
            "net all of it returns in the neutral, so voltages differ from OpenDSS's where the load is unbalanced."
        ]

    def _refuse_crossings(self) -> None:
        for part, start, end in _conductors(self._parts, closed_only=True):
            if self.live.get(start) != self.live.get(end):
                raise InputError(
                    f"{part} joins {start[0]}.{start[1]} to {end[0]}.{end[1]}, which is another phase or earth. "
                    "Correct its nodes, or open it."
                )
        for (bus, phase), count in Counter((bus, phase) for (bus, _), phase in self.live.items()).items():
            if count > 1:
                raise InputError(f"bus {bus} has phase {phase} on {count} nodes. Give each its own bus.")

    def _find_earthings(self) -> Iterator[tuple[Node, Part, float]]:
        """Yield each node that is earthed, by what, and through how many ohms."""
        for part in (part for part in self._parts if part.in_service):
            if self.is_earthing(part):
                nodes = [node for terminal in part.terminals for node in terminal]
                for k, node in enumerate(nodes):
                    if node[1] != EARTH:
                        yield node, part, 1 / abs(part.admittance[k, k])
            elif part.kind == "transformer":
                for terminal, r, x in zip(part.terminals, part.numbers("rneut"), part.numbers("xneut"), strict=True):
                    if r >= 0 and terminal[-1][1] != EARTH:  # a negative resistance stands for none
                        yield terminal[-1], part, abs(complex(r, x))
        for part, start, end in _conductors(self._parts, closed_only=True):
            if (start[1] == EARTH) != (end[1] == EARTH):
                yield (start if start[1] == EARTH else end), part, 0.0

    def _find_neutrals(self) -> list[set[Node]]:
        """Return each wire that is no phase, and is earthed or starts at a star point. Any other floats."""
        wires: nx.Graph[Node] = nx.Graph()
        for _, start, end in _conductors(self._parts, closed_only=False):
            if start not in self.phase and end not in self.phase and (start[1], end[1]) != (EARTH, EARTH):
                wires.add_edge(start, end)
        stars = {terminal[-1] for part in self._parts for terminal in _star_terminals(part)}
        served = {part.terminals[0][-1] for part in self._parts if part.kind in CUSTOMERS}
        earthed = {node for node, _, _ in self._earthings}
        wires.add_nodes_from(earthed | {node for node in stars & served if node[1] != EARTH})
        return [wire for wire in nx.connected_components(wires) if wire & (earthed | stars)]


def _fed(source: Part) -> list[tuple[Node, str]]:
    """Return the phase of each conductor of a source. Single-phase ones have only their node to tell it by."""
    nodes = source.terminals[0]
    if source.phases == 3 and source["sequence"] == "positive":
        return list(zip(nodes, PHASES, strict=True))
    if source.phases == 1 and 1 <= nodes[0][1] <= 3:
        return [(nodes[0], PHASES[nodes[0][1] - 1])]
    raise InputError(
        f"{source} cannot be a slack. Give it three phases in positive sequence, or one on node 1, 2 or 3."
    )


def _star_terminals(part: Part) -> list[list[Node]]:
    """Return the terminals whose last node is the star point of a winding or of a source."""
    if part.kind == "transformer":
        return [terminal for terminal, conn in zip(part.terminals, part.words("conns"), strict=True) if conn == "wye"]
    return part.terminals[1:] if part.kind == "vsource" else []


def _conductors(parts: list[Part], closed_only: bool) -> Iterator[tuple[Part, Node, Node]]:
    """Yield the two ends of each conductor. A transformer hands each phase on to the same leg's other winding."""
    for part in parts:
        if (part.is_series or part.kind == "transformer") and (part.in_service or not closed_only):
            count = len(part.closed) if part.is_series else part.phases
            for k in range(count):
                if part.closed[k] or not (closed_only or part.in_service):
                    yield part, part.terminals[0][k], part.terminals[1][k]


def _spread(phase: dict[Node, str], conductors: Iterable[tuple[Part, Node, Node]]) -> None:
    """Give every node that `conductors` lead to the phase that they start from."""
    neighbours = defaultdict(list)
    for _, start, end in conductors:
        neighbours[start].append(end)
        neighbours[end].append(start)
    waiting = list(phase)
    for node in waiting:
        for other in neighbours[node]:
            if other not in phase and other[1] != EARTH:
                phase[other] = phase[node]
                waiting.append(other)
