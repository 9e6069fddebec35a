"""Where the header and the data lie among rows of cells, as people lay out text files and worksheets."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from sparseid.errors import InputError
from sparseid.files import unescape_formula
from sparseid.reading.cells import Kind, cleaned, kind_of
from sparseid.reading.names import holds
from sparseid.reading.table import Blocks, Table, column_names

COMMENT_MARKS = ("#", "%", "//", "```")

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]|°.?|deg ?.?|(?:[mµμunk]?(?:s|V|A|W|N|Nm|Pa|bar|Hz|g|m|l|rad)|sec|min|h|K|C|rpm|psi)(?:/\w+)?"
)
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average|avg|median|min|max|minimum|maximum|std|stdev|count)\W*",
    re.IGNORECASE,
)
_LONGEST_FOOTER = 12
_MOST_SETTINGS = 5  # rows of numbers between a mention of the names and the header


class Row(NamedTuple):
    """The cells of a line, with its number in the file."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """What the first rows tell about all of them."""

    names: list[str]
    units: list[str]
    heading: list[list[str]]  # the rows above the data
    header_row: int | None
    first_row: int
    valued: list[bool]  # for each column, whether it holds numbers or stamps
    usual_length: int  # of a row, without its trailing empty cells

    def fits(self, wanted: Sequence[str]) -> bool:
        """Whether a header names the wanted columns."""
        return self.header_row is not None and holds(self.names, wanted)

    def table(self, origin: str, first_rows: Sequence[Row], blocks: Blocks, *, separator: str) -> Table:
        """The table that has this layout."""
        rows = [row for row in first_rows if row.number >= self.first_row and not is_comment(row.cells)]
        rows = [row for row in rows if _has_value(row.cells)]
        cells = [_padded(row.cells, len(self.names)) for row in rows]
        head = pd.DataFrame(cells, [row.number for row in rows], dtype="string")
        return Table(origin, self.names, head, blocks, units=self.units, separator=separator)


def find_layout(rows: Sequence[Row], wanted: Sequence[str], origin: str, *, separator: str) -> Layout:
    """The layout of a table from its first rows. `separator` is empty for a worksheet, and a space for any blanks."""
    rows = [row for row in rows if filled(row.cells)]
    sample = typical_rows([row.cells for row in rows if not is_comment(row.cells)])
    if not sample:
        raise InputError(f"{origin} has no rows of numbers. Is it the right file, and was it saved completely?")
    valued = [_mostly_values(column) for column in zip_longest(*sample, fillvalue="")]
    length = Counter(len(filled(cells)) for cells in sample).most_common(1)[0][0]

    named = _row_naming(wanted, rows, valued[:length])
    below = range(0 if named is None else named + 1, len(rows))
    starts = (index for index in below if _is_data(rows[index].cells, valued[:length], below_header=named is not None))
    if (start := next(starts, None)) is None:
        raise InputError(f"{origin} has no rows of numbers below its header. Was it saved completely?")
    heading = [Row(row.number, _labels(row.cells, length, separator)) for row in rows[:start]]
    needed = max(position for position, is_valued in enumerate(valued[:length]) if is_valued or not position) + 1
    header = _choose_header(heading, wanted, needed, length if separator == " " else math.inf)
    if header is None and named is not None and separator:
        raise InputError(
            f"{origin}: row {rows[named].number} names {len(filled(heading[named].cells))} columns, but row "
            f"{rows[start].number} has {length} cells. Give each column one name, and check the separator."
        )
    header = header or (None if named is None else heading[named])
    labels = header.cells if header else []
    width = max(length, len(filled(labels)), *(index + 1 for index, is_valued in enumerate(valued) if is_valued))
    units = next((row.cells for row in heading if header and row.number > header.number), [])
    return Layout(
        names=column_names(_padded(labels, width)),
        units=_padded(units, width),
        heading=[filled(row.cells) for row in rows[:start]],
        header_row=header.number if header else None,
        first_row=rows[start].number,
        valued=(valued + [False] * width)[:width],
        usual_length=length,
    )


def typical_rows(rows: Sequence[list[str]], most: int = 100) -> list[list[str]]:
    """Rows with values from the later half, where titles and notes have ended."""
    valued = [cells for cells in rows if _has_value(cells)]
    later = valued[len(valued) // 2 :]
    return later[: most // 2] + later[most // 2 :: max(len(later) // most * 2, 1) | 1]


def data_frame(rows: Iterable[Row], layout: Layout, table: Table, columns: Sequence[int]) -> pd.DataFrame:
    """The given columns of the rows that are samples. A row whose cells cannot be placed is left empty: a gap."""
    width = len(layout.names)
    numbers, kept = [], []
    for number, cells in rows:
        if number < layout.first_row or is_comment(cells):
            continue
        if not (content := filled(cells)):
            if cells or width == 1:
                table.empty_rows.add(1, f"row {number}")
            continue
        if content in layout.heading or (table.separator and _is_cut_short(cells, layout, table.separator)):
            table.left_out.add(1, f"row {number}")
            cells = []
        elif table.separator and len(content) > width and not _ends_in_remark(content, layout):
            raise InputError(
                f"{table.origin}, row {number}: it has {len(content)} cells, but the table has {width} columns. "
                "Look there for a stray separator, or for two rows on one line."
            )
        numbers.append(number)
        kept.append(cells if len(cells) >= width else _padded(cells, width))
    return pd.DataFrame({column: [cells[column] for cells in kept] for column in columns}, numbers, dtype="string")


def without_footer(rows: Sequence[Row], layout: Layout, table: Table) -> Sequence[Row]:
    """The last rows of a table, without the empty rows, remarks and totals below the data."""
    footer: list[Row] = []
    for index in reversed(range(len(rows))):
        if not (content := filled(rows[index].cells)) or is_comment(content):
            continue
        label = next(cell.strip() for cell in content if cell.strip())
        if _count_values(content) and not _SUMMARY.fullmatch(label):
            if footer:
                table.left_out.add(len(footer), f"row {footer[-1].number}")
            return rows[: index + 1]
        footer.append(rows[index])
        if len(footer) > _LONGEST_FOOTER:
            break
    return rows


def filled(cells: list[str]) -> list[str]:
    """A row without its trailing empty cells."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row begins with a comment mark, other than in a spreadsheet's #N/A or a running number such as #12."""
    if not cells or not (first := cells[0].lstrip()).startswith(COMMENT_MARKS):
        return False
    return not re.fullmatch(r"#[A-Z/0]+[!?]?|#{4,}|#\d+", first) or not _count_values(cells[1:])


def _has_value(cells: Iterable[str]) -> bool:
    """Whether a row holds a number or a stamp."""
    return any(kind_of(cell).is_value for cell in cells)


def _count_values(cells: Iterable[str]) -> int:
    return sum(kind_of(cell).is_value for cell in cells)


def _mostly_values(column: Sequence[str]) -> bool:
    return _count_values(column) > sum(kind_of(cell) is Kind.WORDS for cell in column)


def _is_data(cells: list[str], valued: list[bool], *, below_header: bool) -> bool:
    """Whether a row is a sample, perhaps with a faulty cell, and not a title, a setting or a row of units."""
    placed = [cell for cell, is_valued in zip(cells, valued, strict=False) if is_valued]
    words = [cell.strip() for cell in placed if kind_of(cell) is Kind.WORDS]
    values = _count_values(placed)
    if is_comment(cells) or not values:
        return False
    if below_header:
        return not words or (values >= len(words) and not all(map(_UNIT.fullmatch, words)))
    return not words and values > sum(valued) / 2


def _row_naming(wanted: Sequence[str], rows: Sequence[Row], valued: list[bool]) -> int | None:
    """The index of the header by the wanted names. A list of settings above it may mention them too."""
    found, samples = None, 0
    for index, (_, cells) in enumerate(rows):
        is_new = found is None or (cells != rows[found].cells and not (samples and is_comment(cells)))
        if is_new and _names_wanted(cells, wanted, index, len(valued)):
            found, samples = index, 0
        samples += _is_data(cells, valued, below_header=False)
        if found is not None and samples > _MOST_SETTINGS:
            break
    return found


def _names_wanted(cells: list[str], wanted: Sequence[str], index: int, length: int) -> bool:
    """Whether a row holds the wanted names. Numbers pass for names only as pandas writes them: 0, 1, 2, … on top."""
    if not any(kind_of(cell) is Kind.WORDS for cell in cells):
        counted = [cell for cell in cells if cell]
        if index or counted != [str(position) for position in range(len(counted))]:
            return False
    return _count_values(cells) < length + (not index) and holds(_labels(cells, length, ""), wanted)


def _labels(cells: list[str], length: int, separator: str) -> list[str]:
    """A row's cells as names, without the comment mark that may stand before a header."""
    labels = [unescape_formula(" ".join(cleaned(cell).split())) for cell in cells]
    if labels[0] in COMMENT_MARKS:
        return labels[1:] if separator == " " and len(labels) != length else labels
    return [re.sub(r"^(?:#+|%+|//)\s*", "", labels[0]), *labels[1:]]


def _choose_header(heading: Sequence[Row], wanted: Sequence[str], needed: int, most: float) -> Row | None:
    """Of the rows wide enough: one with the wanted names, not of units, with the most names, nearest the data."""

    def merit(row: Row) -> tuple[bool, bool, int, int]:
        labels = [cell for cell in row.cells[:needed] if cell]
        of_units = sum(bool(_UNIT.fullmatch(label)) for label in labels) > len(labels) / 2
        return holds(row.cells, wanted), not of_units, len(set(labels)) - _count_values(labels), row.number

    fitting = [row for row in heading if needed <= len(row.cells) <= most]
    if any(holds(row.cells, wanted) for row in heading):
        fitting = [row for row in fitting if holds(row.cells, wanted)]
    return max(fitting, key=merit, default=None)


def _is_cut_short(cells: list[str], layout: Layout, separator: str) -> bool:
    """Whether a row lacks a cell that should hold a value, so that those it has may be misplaced or cut off."""
    lacking = layout.valued[len(cells) : layout.usual_length]
    return any(lacking) or (bool(lacking) and separator == " " and not _has_usual_kinds(cells, layout))


def _ends_in_remark(cells: list[str], layout: Layout) -> bool:
    """Whether the cells beyond the last column are a remark, with all others in their places."""
    width = len(layout.names)
    surplus = next(cell for cell in cells[width:] if cell.strip())
    return (not layout.valued[-1] or not kind_of(surplus).is_value) and _has_usual_kinds(cells, layout)


def _has_usual_kinds(cells: list[str], layout: Layout) -> bool:
    kinds = zip(map(kind_of, cells), layout.valued, strict=False)
    return all(kind is Kind.MISSING or kind.is_value == is_valued for kind, is_valued in kinds)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]
