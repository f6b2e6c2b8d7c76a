"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from adapters.logs.sheets import MAX_TITLE_ROWS, SAMPLE_ROWS, Rows, Sheet, chunk_size, is_data
from models.errors import HazmonError, excerpt

#: In order of preference. A comma is late because it is also a decimal mark and common in prose.
_DELIMITERS = "\t;|, "
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)


def read_delimited(source: str, head: str, rest: Iterator[str], delimiter: str | None) -> Sheet:
    if declared := _DECLARED.match(head):
        head = "\n" + head[declared.end() :]
        delimiter = delimiter or declared[1]
    delimiter = _NAMED.get(delimiter, delimiter) if delimiter else _find_delimiter(head)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise HazmonError(
            f"{source}: {excerpt(delimiter)} cannot be the delimiter. Give one character, or tab."
        )
    chunks = _chunks(source, chain([head], rest), delimiter)
    return Sheet(chunks, likely_decimal="," if delimiter == ";" else None)


def _find_delimiter(head: str) -> str:
    """The one that makes the most of the text into numbers and times."""
    lines = [line[:2000] for line in head.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]]
    present = [mark for mark in _DELIMITERS if any(mark in line for line in lines)]
    words = [line for line in lines if not is_data(line)]
    if not any(mark in line for mark in _DELIMITERS[:-1] for line in words):
        present.insert(0, ";")  # a single column, whose commas are decimal

    def score(mark: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) for line in lines]
        # A date and its time, split at the space between them, must not count for more than they do whole.
        data = sum(len(cell.replace(" ", "")) for row in rows for cell in row if is_data(cell))
        return data, sum(len(row) > 1 for row in rows) if mark != " " else 0

    return max(present, key=score)


def _chunks(source: str, blocks: Iterator[str], delimiter: str) -> Iterator[Rows]:
    # The last line is empty, so it is a row by itself unless a quote is still open.
    lines = chain(chain.from_iterable(map(io.StringIO, blocks)), ["\n"])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    size, unclosed = SAMPLE_ROWS, 0
    while True:
        start, rows = reader.line_num + 1, []
        try:
            rows.extend(islice(reader, size))
        except csv.Error:
            line = start + sum(1 + "".join(row).count("\n") for row in rows)
            limit = csv.field_size_limit()
            raise HazmonError(
                f"{source}:{line}: a cell is over {limit:,} characters. Is a quote left open?"
            ) from None
        if not rows:
            break
        if reader.line_num + 1 - start == len(rows):
            numbers = np.arange(start, start + len(rows))
        else:
            spans = np.array([1 + "".join(row).count("\n") for row in rows])
            numbers = start + np.cumsum(spans) - spans
        unclosed = int(numbers[-1]) if rows[-1] else 0
        if unclosed and len(rows) < size:
            break
        yield Rows(rows, numbers)
        size = chunk_size(len(rows[len(rows) // 2]))
    if unclosed:
        raise HazmonError(f"{source}:{unclosed}: a quote is opened here and never closed.")
