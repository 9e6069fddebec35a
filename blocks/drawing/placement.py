"""From columns and rows to points, with room between them for the wires that must pass."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import ceil, sqrt

from blocks.drawing.arrangement import ROW, Arrangement, Point
from blocks.drawing.shapes import Body, bodies_of
from blocks.drawing.sketch import Link, Port, Sketch

_LONGEST_LINE = 12  # columns; a long, flat diagram goes on in further lines, like text


def place(sketch: Sketch, plan: Arrangement, slack: int) -> dict[str, Body]:
    """The symbols in their places. `slack` widens every gap."""
    bodies, cells = bodies_of(sketch, plan), _folded(plan.cells)
    extents = {name: body.extent for name, body in bodies.items()}
    upright, level = _lanes(sketch.links, cells)
    xs = _positions([(cells[name][0], area.left, area.right) for name, area in extents.items()], upright, 1 + slack)
    ys = _positions([(cells[name][1], area.top, area.bottom) for name, area in extents.items()], level, 1 + slack)
    return {name: body.moved(xs[cells[name][0]], ys[cells[name][1]]) for name, body in bodies.items()}


def _folded(cells: dict[str, Point]) -> dict[str, Point]:
    columns, rows = (sorted({cell[axis] for cell in cells.values()}) for axis in (0, 1))
    lines = ceil(len(columns) / max(_LONGEST_LINE, sqrt(len(columns) * len(rows) * 2)))
    if lines <= 1 or len(columns) < 3 * len(rows):
        return cells
    length, height = ceil(len(columns) / lines), rows[-1] - rows[0] + ROW
    spots = {column: divmod(index, length) for index, column in enumerate(columns)}
    return {name: (spots[column][1], row + spots[column][0] * height) for name, (column, row) in cells.items()}


def _lanes(links: list[Link], cells: dict[str, Point]) -> tuple[Counter[int], Counter[int]]:
    """How many wires are likely to run side by side after each column, and after each row."""
    upright: dict[Point, set[Port]] = defaultdict(set)
    level: dict[Point, set[Port]] = defaultdict(set)
    for source, target in links:
        (from_column, from_row), (to_column, to_row) = cells[source.owner], cells[target.owner]
        if (to_column - from_column, to_row - from_row) in ((1, 0), (0, 1)):
            continue
        for row in range(min(from_row, to_row), max(from_row, to_row) + 1):
            upright[from_column, row].add(source)
            upright[to_column - 1, row].add(source)
        if to_column != from_column + 1:
            for column in range(min(from_column, to_column), max(from_column, to_column) + 1):
                level[min(from_row, to_row), column].add(source)
    return _most(upright), _most(level)


def _most(wires: dict[Point, set[Port]]) -> Counter[int]:
    most: Counter[int] = Counter()
    for (line, _), signals in wires.items():
        most[line] = max(most[line], len(signals))
    return most


def _positions(spans: list[tuple[int, int, int]], lanes: Mapping[int, int], gap: int) -> dict[int, int]:
    """The origin of each column or row, given the line, start and end of every symbol."""
    starts, ends = defaultdict[int, int](int), defaultdict[int, int](int)
    for line, start, end in spans:
        starts[line], ends[line] = min(starts[line], start), max(ends[line], end)
    positions, edge = {}, 0
    for line in sorted(starts):
        positions[line] = edge - starts[line]
        edge = positions[line] + ends[line] + gap + ceil(1.3 * lanes[line])
    return positions
