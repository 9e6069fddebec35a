"""Each symbol at its full size, with its pins and its text, round an origin on the line of its row."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

from blocks.drawing.arrangement import EAST, NORTH, SOUTH, WEST, Arrangement, Point
from blocks.drawing.captions import FRACTION_BAR
from blocks.drawing.lettering import LEADING, SIZES, Style, Text, shortened, width, wrapped
from blocks.drawing.sketch import Port, Shape, Sketch, Symbol

RADIUS = 2  # of a sum
_PITCH = 3  # between pins
_LEAD = 2  # a wire runs straight for this far from a pin
_PADDING = 0.6


class Rectangle(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, points: list[Point]) -> Self:
        xs, ys = zip(*points, strict=True)
        return cls(min(xs), min(ys), max(xs), max(ys))

    @property
    def corners(self) -> list[Point]:
        return [(self.left, self.top), (self.right, self.bottom)]

    def grown(self, margin: int) -> "Rectangle":
        return Rectangle(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)


class Pin(NamedTuple):
    """A wire meets the outline `at` a point, and is free to turn from `tip` on. Its label stands between them."""

    at: Point
    tip: Point
    side: Point


@dataclass(frozen=True)
class Body:
    shape: Shape
    outline: Rectangle
    pins: dict[Port, Pin]
    texts: list[Text]
    labels: list[Rectangle]  # the room of the text that stands outside the outline

    @property
    def extent(self) -> Rectangle:
        corners = [corner for area in (self.outline.grown(1), *self.labels) for corner in area.corners]
        return Rectangle.around([*corners, *(pin.tip for pin in self.pins.values())])

    def moved(self, x: int, y: int) -> "Body":
        def shifted(point: Point) -> Point:
            return point[0] + x, point[1] + y

        outline, *labels = (Rectangle.around([*map(shifted, area.corners)]) for area in (self.outline, *self.labels))
        pins = {port: Pin(shifted(pin.at), shifted(pin.tip), pin.side) for port, pin in self.pins.items()}
        texts = [text._replace(x=text.x + x, y=text.y + y) for text in self.texts]
        return Body(self.shape, outline, pins, texts, labels)


def bodies_of(sketch: Sketch, plan: Arrangement) -> dict[str, Body]:
    partners: dict[Port, list[str]] = {port: [] for symbol in sketch.symbols.values() for port in symbol.labels}
    for source, target in sketch.links:
        partners[source].append(target.owner)
        partners[target].append(source.owner)
    return {name: _body(symbol, plan, partners) for name, symbol in sketch.symbols.items()}


def _body(symbol: Symbol, plan: Arrangement, partners: dict[Port, list[str]]) -> Body:
    offsets: dict[Port, int] = {}
    for side in (WEST, EAST, NORTH, SOUTH):
        offsets |= _offsets(symbol, [port for port in symbol.labels if plan.sides[port] == side], plan, partners)
    if symbol.shape == "circle":
        body = Body("circle", Rectangle(0, 0, 0, 0).grown(RADIUS), {}, [], [])
    else:
        body = _box(symbol, plan, offsets)
    for port, offset in offsets.items():
        _add_pin(body, port, plan.sides[port], offset, shortened(symbol.labels[port]))
    return body


def _offsets(symbol: Symbol, ports: list[Port], plan: Arrangement, partners: dict[Port, list[str]]) -> dict[Port, int]:
    """Pins along one side, in the order in which their wires come. One whose wire can run straight is in the middle."""
    if not ports:
        return {}
    name, upright = ports[0].owner, plan.sides[ports[0]] in (WEST, EAST)

    def bearing(other: str) -> tuple[float, int]:
        across, along = (b - a for a, b in zip(plan.cells[name], plan.cells[other], strict=True))
        across, along = (across, along) if upright else (along, across)
        if along == 0 and ({(name, other), (other, name)} & plan.feedback) and across * sum(plan.sides[ports[0]]) <= 0:
            return 0.5, abs(across)
        return (along > 0) - (along < 0), along if along and not across else abs(across) * (-1 if along > 0 else 1)

    bearings = {port: min(map(bearing, partners[port]), key=lambda b: abs(b[0]), default=(2, 0)) for port in ports}
    ports = sorted(ports, key=bearings.__getitem__)
    widest = max(width(shortened(symbol.labels[port]), "wire" if port.is_output else "port") for port in ports)
    pitch = _PITCH if upright else max(_PITCH, ceil(widest + (2 if ports[0].is_output else 1)))
    straight = [index * pitch for index, port in enumerate(ports) if bearings[port][0] == 0]
    middle = straight[0] if straight else (len(ports) - 1) * pitch // 2
    return {port: index * pitch - middle for index, port in enumerate(ports)}


def _box(symbol: Symbol, plan: Arrangement, offsets: dict[Port, int]) -> Body:
    lines: list[tuple[str, Style]] = [(line, "title") for line in wrapped(symbol.title)]
    lines += [(shortened(line, 32), "caption") for line in symbol.caption]
    heights = [0.3 if line == FRACTION_BAR and style == "caption" else SIZES[style] * LEADING for line, style in lines]
    named = {port: width(shortened(symbol.labels[port]), "port") for port in symbol.inputs if symbol.labels[port]}
    inset = {
        side: max((size + _PADDING for port, size in named.items() if plan.sides[port] == side), default=0.0)
        for side in (WEST, EAST, NORTH, SOUTH)
    }
    above, below = (SIZES["port"] * LEADING * bool(inset[side]) for side in (NORTH, SOUTH))
    across = [abs(n) + named.get(port, 0) / 2 + 1 for port, n in offsets.items() if plan.sides[port] in (NORTH, SOUTH)]
    down = [0, *(n for port, n in offsets.items() if plan.sides[port] in (WEST, EAST))]
    text_width = max((width(*line) for line in lines), default=0)
    half_width = ceil(max([(text_width + inset[WEST] + inset[EAST]) / 2 + 2 * _PADDING, *across]))
    half_height, middle = (sum(heights) + above + below) / 2 + _PADDING, (min(down) + max(down)) / 2
    top, bottom = min(min(down) - 2, -ceil(half_height - middle)), max(max(down) + 2, ceil(middle + half_height))
    x, y, texts = (inset[WEST] - inset[EAST]) / 2, (top + above + bottom - below - sum(heights)) / 2, []
    for (line, style), height in zip(lines, heights, strict=True):
        texts.append(Text(x, y + height / 2, line, style))
        y += height
    return Body(symbol.shape, Rectangle(-half_width, top, half_width, bottom), {}, texts, [])


def _add_pin(body: Body, port: Port, side: Point, offset: int, label: str) -> None:
    left, top, right, bottom = body.outline
    x, y = {WEST: (left, offset), EAST: (right, offset), NORTH: (offset, top), SOUTH: (offset, bottom)}[side]
    (dx, dy), lead = side, _LEAD
    if label and port.is_output:
        size = width(label, "wire")
        lead = max(ceil(size) + 2, 3) if dx else 4
        centre = (x + dx * (size / 2 + 0.9), y - 1.0) if dx else (x + size / 2 + 0.6, y + dy * 1.6)
        room = (
            [(x + dx, y - 1), (x + dx * (lead - 1), y - 2)]
            if dx
            else [(x + 1, y + dy), (x + ceil(size) + 1, y + 3 * dy)]
        )
        body.texts.append(Text(*centre, label, "wire"))
        body.labels.append(Rectangle.around(room))
    elif body.shape == "circle" and label:
        body.texts.append(Text(x - dx * 0.85, y - dy * 0.85, label, "sign"))
    elif label:
        depth = (width(label, "port") if dx else SIZES["port"]) / 2 + 0.4
        body.texts.append(Text(x - dx * depth, y - dy * depth, label, "sign" if label in "+−" else "port"))
    body.pins[port] = Pin((x, y), (x + dx * lead, y + dy * lead), side)
