"""Excel workbooks (xlsx)."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

import numpy as np
import openpyxl

from adapters.logs.sheets import SAMPLE_ROWS, Rows, Sheet, chunk_size, is_data
from models.errors import HazmonError, excerpt, suggest


def read_workbook(source: str, stream: IO[bytes], name: str | None) -> Sheet:
    with _guarded(source):
        sheets = {
            sheet.title: sheet for sheet in openpyxl.load_workbook(stream, True, data_only=True).worksheets
        }
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some writers state a size of one cell
        if name is None:
            # A cover page or a list of notes often comes before the data.
            name = max(sheets, key=lambda title: _rows_of_data(sheets[title]))
    folded = {title.casefold(): sheet for title, sheet in sheets.items()}
    if name.casefold() not in folded:
        raise HazmonError(f"{source}: there is no sheet {excerpt(name)}.{suggest(name, sheets)}")
    return Sheet(_chunks(source, folded[name.casefold()]), likely_decimal=".")


@contextmanager
def _guarded(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # openpyxl lets out whatever a damaged file makes its parsers raise
        raise HazmonError(f"{source}: the workbook cannot be read: {excerpt(error, 100)}.") from None


def _rows_of_data(sheet: Any) -> int:
    rows = islice(sheet.iter_rows(values_only=True), 100)
    count = sum(sum(is_data(_cell(value)) for value in row) > 1 for row in rows)
    return -1 if sheet.sheet_state != "visible" else min(count, 5)


def _chunks(source: str, sheet: Any) -> Iterator[Rows]:
    rows, line, size = sheet.iter_rows(values_only=True), 1, SAMPLE_ROWS
    while True:
        with _guarded(source):
            cells = [[_cell(value) for value in row] for row in islice(rows, size)]
        if not cells:
            return
        yield Rows(cells, np.arange(line, line + len(cells)))
        line, size = line + len(cells), chunk_size(len(cells[-1]))


def _cell(value: object) -> str:
    if isinstance(value, float):
        # The zero keeps 1.234 from being read by the decimal mark of cells that were typed as text.
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, rest = divmod(value, timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return "" if value is None else str(value)
