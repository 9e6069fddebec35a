"""Text on the drawing's grid: how it is broken into lines, and how much room it takes."""

import textwrap
from functools import cache
from typing import Literal, NamedTuple

from matplotlib.font_manager import FontProperties, findfont, get_font

from blocks.drawing.sketch import readable

Style = Literal["title", "caption", "port", "sign", "wire"]
SIZES: dict[Style, float] = {"title": 1.45, "caption": 1.1, "port": 1.1, "sign": 1.4, "wire": 1.25}  # in grid steps
LEADING = 1.3

_WIDEST = 20  # letters in a line
_MOST_LINES = 3


class Text(NamedTuple):
    """One line, centred on its point."""

    x: float
    y: float
    content: str
    style: Style


def wrapped(name: str) -> list[str]:
    lines = textwrap.wrap(readable(name), _WIDEST)
    return lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 2], "…", lines[-1]]


def shortened(text: str, widest: int = _WIDEST) -> str:
    """Similar names tend to differ at one of their ends, so the middle goes."""
    return readable(text if len(text) <= widest else f"{text[: widest // 2]}…{text[1 - widest // 2 :]}")


def font(style: Style) -> FontProperties:
    return FontProperties(
        weight="bold" if style == "title" else "normal", style="italic" if style == "wire" else "normal"
    )


def width(text: str, style: Style) -> float:
    path = findfont(font(style))
    return SIZES[style] * sum(_advance(path, letter) for letter in text)


@cache
def _advance(path: str, letter: str) -> float:
    """In units of the font's size. A letter that the font lacks is left to the viewer, and may be wide."""
    face = get_font(path)
    if not face.get_char_index(ord(letter)):
        return 1.1
    face.set_size(100, 72)
    face.set_text(f"|{letter}|")
    between = face.get_width_height()[0]
    face.set_text("||")
    return float(between - face.get_width_height()[0]) / 64 / 100
