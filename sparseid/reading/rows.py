"""Rows of cells, as they come from a line of text or a worksheet."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sparseid.reading.cells import kind_of

COMMENT_MARKS = ("#", "%", "//", "```")

_SAMPLE_ROWS = 50


class Row(NamedTuple):
    """The cells of a line, with its number in the file."""

    number: int
    cells: list[str]


def filled(cells: list[str]) -> list[str]:
    """A row without its trailing empty cells."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def has_value(cells: Iterable[str]) -> bool:
    """Whether a row holds a number or a stamp."""
    return any(kind_of(cell).is_value for cell in cells)


def count_values(cells: Iterable[str]) -> int:
    return sum(kind_of(cell).is_value for cell in cells)


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row begins with a comment mark, other than in a spreadsheet's #N/A or a running number such as #12."""
    if not cells or not (first := cells[0].lstrip()).startswith(COMMENT_MARKS):
        return False
    return not re.fullmatch(r"#[A-Z/0]+[!?]?|#{4,}|#\d+", first) or not has_value(cells[1:])


def typical_rows(rows: Sequence[list[str]]) -> list[list[str]]:
    """Rows with values from the later half, where titles have ended: some in a row, and some spread out."""
    valued = [cells for cells in rows if has_value(cells)]
    later = valued[len(valued) // 2 :]
    return later[:_SAMPLE_ROWS] + later[_SAMPLE_ROWS :: len(later) // _SAMPLE_ROWS + 1]
