"""The column and row of each symbol: the longest path on one line, branches beside it, and feedback underneath."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count, permutations

import networkx as nx

from blocks.drawing.flow import Flow, flow_of, is_random
from blocks.drawing.sketch import Link, Port, Sketch, Symbol

Point = tuple[int, int]  # to the right, and down
WEST, EAST, NORTH, SOUTH = (-1, 0), (1, 0), (0, -1), (0, 1)
ROW = 2  # the rows between are for disturbances


@dataclass
class Arrangement:
    cells: dict[str, Point] = field(default_factory=dict)
    sides: dict[Port, Point] = field(default_factory=dict)
    feedback: set[tuple[str, str]] = field(default_factory=set)
    faint: set[Link] = field(default_factory=set)  # links that only watch a signal
    taken: set[Point] = field(default_factory=set)  # by symbols, and by the straight wires between them

    def face(self, sketch: Sketch, name: str, side: Point) -> None:
        """Turn a symbol so that its outputs leave on this side, and its inputs come from the other."""
        for port in sketch.symbols[name].labels:
            self.sides.setdefault(port, side if port.is_output else (-side[0], -side[1]))


def arrange(sketch: Sketch, plan: Arrangement) -> Arrangement:
    """Complete a plan, in which some symbols may have their places already."""
    flow = flow_of(sketch)
    plan.feedback |= {edge for edge in flow.feedback if not plan.cells.keys() >= set(edge)}
    plan.faint |= {link for link in sketch.links if sketch.symbols[link.target.owner].shape == "observer"}
    _Arranger(sketch, flow, plan).place_all()
    for name, symbol in sketch.symbols.items():
        if symbol.shape == "circle":
            _spread_round_circle(sketch, plan, name)
        if _only_watches(symbol):
            watch_both_sides(sketch, plan, name)
        plan.face(sketch, name, EAST)
    return plan


def watch_both_sides(sketch: Sketch, plan: Arrangement, name: str) -> None:
    """An identifier stands over or under its plant, and takes u on its left and y on its right."""
    for source, target in sketch.links:
        if target.owner == name and source.owner in plan.cells:
            plan.sides[target] = WEST if plan.cells[source.owner][0] < plan.cells[name][0] else EAST


def _only_watches(symbol: Symbol) -> bool:
    return symbol.shape == "observer" and not symbol.outputs


class _Arranger:
    def __init__(self, sketch: Sketch, flow: Flow, plan: Arrangement) -> None:
        self.sketch, self.flow, self.plan, self.graph = sketch, flow, plan, flow.forward
        order = list(nx.lexicographical_topological_sort(self.graph))
        self.before = self._path_lengths(order, self.graph.pred)
        self.after = self._path_lengths(order[::-1], self.graph.succ)
        self.columns = self._columns(order)

    def place_all(self) -> None:
        cells = self.plan.cells
        parts = sorted(nx.weakly_connected_components(self.graph), key=lambda part: (-len(part), min(part)))
        for part in parts:
            while waiting := sorted(part - cells.keys()):
                near = [name for name in waiting if self._placed_neighbours([name])]
                self._place_chain(self._chain(max(near or waiting, key=self._importance)))
            for path in sorted(self.flow.returns, key=self._reach):
                if path[0] in cells and path[-1] in cells:
                    self._place_return(path)
        for name in sorted(self.sketch.symbols.keys() - cells.keys()):
            self._put({name: 0}, range(1), self._fresh_rows())

    def _path_lengths(self, order: list[str], neighbours: nx.DiGraph) -> dict[str, int]:
        lengths: dict[str, int] = {}
        for name in order:
            lengths[name] = 0 if self._watches(name) else 1 + max(map(lengths.__getitem__, neighbours[name]), default=0)
        return lengths

    def _columns(self, order: list[str]) -> dict[str, int]:
        """Each block right of its sources, and then each side branch drawn up to the block that it feeds."""
        fixed = {name: column for name, (column, _) in self.plan.cells.items()}
        columns: dict[str, int] = {}
        for name in order:
            last = max((columns[source] for source in self.graph.pred[name]), default=-1)
            columns[name] = fixed.get(name, last if _only_watches(self.sketch.symbols[name]) else last + 1)
        for name in reversed(order):
            readers = [reader for reader in self.graph[name] if not _only_watches(self.sketch.symbols[reader])]
            if name not in fixed and readers and self.graph.in_degree(name) <= len(readers):
                latest = min(columns[reader] for reader in readers) - 1
                columns[name] = max(latest, columns[name]) if fixed.keys() & self.graph.pred[name] else latest
        return columns

    def _watches(self, name: str) -> bool:
        return self.sketch.symbols[name].shape == "observer"

    def _importance(self, name: str) -> tuple[bool, int, bool]:
        return not self._watches(name), self.before[name] + self.after[name], not is_random(self.sketch.symbols[name])

    def _reach(self, path: list[str]) -> int:
        return self.columns.get(path[0], 0) - self.columns.get(path[-1], 0)

    def _chain(self, name: str) -> list[str]:
        """The longest path through a block, among those yet to be placed."""
        chain = [name]
        for direction in (1, -1):
            while free := self._onward(chain[-1], direction):
                chain.append(max(free, key=self._importance))
            chain.reverse()
        return chain

    def _onward(self, name: str, direction: int) -> list[str]:
        neighbours = self.graph.succ[name] if direction > 0 else self.graph.pred[name]
        ahead = [other for other in neighbours if (self.columns[other] - self.columns[name]) * direction > 0]
        return [other for other in ahead if other not in self.plan.cells and not self._watches(other)]

    def _placed_neighbours(self, chain: list[str]) -> list[Point]:
        cells = self.plan.cells
        return [cells[other] for name in chain for other in nx.all_neighbors(self.graph, name) if other in cells]

    def _fresh_rows(self) -> Iterable[int]:
        return count(max((row - row % ROW + ROW for _, row in self.plan.taken), default=0), ROW)

    def _place_chain(self, chain: list[str]) -> None:
        columns, rows = {name: self.columns[name] for name in chain}, self._fresh_rows()
        neighbours = self._placed_neighbours(chain)
        if neighbours:
            home = ROW * round(sum(row for _, row in neighbours) / len(neighbours) / ROW)
            first = -ROW if self.flow.feedback else ROW  # in a loop, the space underneath is for feedback
            rows = (home + sign * first * distance for distance in count() for sign in (1, -1))
        reached = [*columns.values(), *(column + (1 if column < columns[chain[0]] else -1) for column, _ in neighbours)]
        self._put(columns, range(min(reached), max(reached) + 1), rows)
        for name in chain:
            if (rider := self.flow.riders.get(name)) and rider not in self.plan.cells:
                self._place_rider(rider, name)

    def _place_rider(self, rider: str, name: str) -> None:
        column, row = self.plan.cells[name]
        self._put({rider: column}, range(column, column + 1), count(row - 1, -ROW))
        self.plan.face(self.sketch, rider, SOUTH)
        self.plan.sides |= {target: NORTH for source, target in self.sketch.links if source.owner == rider}

    def _place_return(self, path: list[str]) -> None:
        names = [name for name in path[1:-1] if name not in self.plan.cells]
        (right, one_row), (left, other_row) = self.plan.cells[path[0]], self.plan.cells[path[-1]]
        feeds_sum = self.sketch.symbols[path[-1]].shape == "circle"  # the place under a sum is for its wire
        right, top = max(right, left + len(names) - 1 + feeds_sum), max(one_row, other_row)
        if names:
            rows = count(top - top % ROW + ROW, ROW)
            self._put({name: right - index for index, name in enumerate(names)}, range(left, right + 1), rows)
        for name in names:
            self.plan.face(self.sketch, name, WEST)

    def _put(self, columns: dict[str, int], span: range, rows: Iterable[int]) -> None:
        """Put symbols in the first of these rows that is free along the whole span."""
        row = next(row for row in rows if self.plan.taken.isdisjoint((column, row) for column in span))
        self.plan.cells |= {name: (column, row) for name, column in columns.items()}
        self.plan.taken |= {(column, row) for column in span}


def _spread_round_circle(sketch: Sketch, plan: Arrangement, name: str) -> None:
    """Give each port of a sum a side of its own, facing where its wire comes from."""
    sources = {target: source.owner for source, target in sketch.links if target.owner == name}
    column, row = plan.cells[name]

    def detour(port: Port, side: Point) -> int:
        if port.is_output or port not in sources:
            return 99 * (port.is_output and side != EAST) + (side != WEST)
        source_column, source_row = plan.cells[sources[port]]
        if (sources[port], name) in plan.feedback or source_row > row:
            return {SOUTH: 0, WEST: 4, NORTH: 6, EAST: 9}[side]
        if source_row == row and source_column == column - 1:
            return 0 if side == WEST else 9
        return {NORTH: 1, WEST: 2 * (source_row != row), SOUTH: 3, EAST: 9}[side]

    ports = sketch.symbols[name].labels
    free = [side for side in (WEST, NORTH, SOUTH, EAST) if side not in map(plan.sides.get, ports)]
    waiting = [port for port in ports if port not in plan.sides]
    best = min(permutations(free, len(waiting)), key=lambda sides: sum(map(detour, waiting, sides)))
    plan.sides |= dict(zip(waiting, best, strict=True))
