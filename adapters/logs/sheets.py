"""What every format of log comes to: rows of text cells, and which of them is the header."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from adapters.logs.dates import looks_like_time
from adapters.logs.numbers import STRAY, is_number
from models.arrays import Ints

#: Rows are read this many cells at a time, and the first of them show the layout.
CHUNK_CELLS = 100_000
SAMPLE_ROWS = 1000
MAX_COLUMNS = 20_000
MAX_TITLE_ROWS = 200


class Rows(NamedTuple):
    cells: list[list[str]]
    lines: Ints


class Sheet(NamedTuple):
    """The first chunk has SAMPLE_ROWS rows, or all that there are."""

    chunks: Iterator[Rows]
    #: The decimal mark, where the format settles it or makes one likely.
    decimal: str | None = None
    likely_decimal: str | None = None
    #: The names, for a format that has them apart from its rows.
    header: list[str] | None = None


def chunk_size(width: int) -> int:
    return max(100, CHUNK_CELLS // max(width, 5))


def is_data(cell: str) -> bool:
    """Whether a cell is a number or a time, as those of a header seldom are."""
    return is_number(cell) or looks_like_time(cell)


def find_header(rows: Sequence[Sequence[str]], is_known: Callable[[str], bool]) -> int | None:
    """The row with the most names that the caller knows, or else with the most words. Above it are titles."""
    best, best_score, data_rows = None, (0, 0), 0
    for position, row in enumerate(rows[:MAX_TITLE_ROWS]):
        filled = [cell for cell in row if cell.strip(STRAY)]
        words = [cell for cell in filled if not is_data(cell)]
        # Some columns go by a number, such as a depth, but a row of data has a time and few known names.
        known = sum(map(is_known, words))
        if len(words) < len(filled) and (known < 2 or any(map(looks_like_time, filled))) and best is not None:
            data_rows += len(filled) >= best_score[1] and best_score[0] > 0
            if data_rows > 20:
                break
            if known == 0 or best_score[0] > 0:
                continue
        if words and (known or len(words) == len(filled) or not any(map(looks_like_time, filled))):
            score = known, len(words)
            if score > best_score:
                best, best_score, data_rows = position, score, 0
    return best
