"""JSON Lines, or one JSON list of objects. A nested key is the column `outer.inner`."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from pydantic_core import from_json

from adapters.logs.notes import Notes
from adapters.logs.sheets import MAX_COLUMNS, SAMPLE_ROWS, Rows, Sheet, chunk_size
from adapters.payloads.paths import leaves
from models.errors import HazmonError

#: A list, unlike lines, has to be parsed whole.
MAX_LIST_LENGTH = 2**26

#: An object or a list of them, perhaps under some comments.
_START = re.compile(r"""(?:\s*+(?:#|//|```).*+)*+\s*+(?:\[\s*+)?\{\s*+["}]|\s*+\[\s*+\]""")

_Records = Iterator[tuple[int, dict[str, Any]]]


def is_json(head: str) -> bool:
    return bool(_START.match(head))


def read_json(source: str, blocks: Callable[[], Iterator[str]], notes: Notes) -> Sheet:
    # A key may first appear on the last line, so the text is read once for its keys alone.
    keys: dict[str, Any] = {}
    for line, record in _records(source, blocks(), notes):
        keys |= record
        if len(keys) > MAX_COLUMNS:
            raise HazmonError(f"{source}:{line}: the log has more than {MAX_COLUMNS:,} different keys.")
    header = list(keys)
    return Sheet(_chunks(_records(source, blocks(), Notes()), header), decimal=".", header=header)


def _chunks(records: _Records, header: list[str]) -> Iterator[Rows]:
    size = SAMPLE_ROWS
    while chunk := list(islice(records, size)):
        cells = [[_cell(record.get(key)) for key in header] for _, record in chunk]
        yield Rows(cells, np.array([line for line, _ in chunk]))
        size = chunk_size(len(header))


def _cell(value: object) -> str:
    if type(value) is str:
        return value.replace("\0", "\ufffd")
    return "" if value is None else str(value).lower()


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    if {dict, list}.isdisjoint(map(type, record.values())):
        return record
    return {".".join(path): value for path, value in leaves(record)}


def _records(source: str, blocks: Iterator[str], notes: Notes) -> _Records:
    head = next(blocks)
    blocks = chain([head], blocks)
    texts: Iterator[str] = chain.from_iterable(block.split("\n")[:-1] for block in blocks)
    if head.lstrip().startswith("[") and not _has_whole_first_line(head):
        texts = iter([_whole(source, blocks)])
    for line, text in enumerate(texts, 1):
        if not text.strip():
            continue
        try:
            parsed = from_json(text.rstrip(" ,"))
        except ValueError as error:
            if "\n" in text:
                raise HazmonError(f"{source}: this is not valid JSON: {error}.") from None
            parsed = None
        for record in parsed if type(parsed) is list else [parsed]:
            if type(record) is dict:
                yield line, _flat(record)
            else:
                notes.skip("line", "not a JSON object", 1, source, line, text)


def _has_whole_first_line(head: str) -> bool:
    return head.lstrip().partition("\n")[0].rstrip().endswith("]")


def _whole(source: str, blocks: Iterator[str]) -> str:
    parts, length = [], 0
    for block in blocks:
        parts.append(block)
        if (length := length + len(block)) > MAX_LIST_LENGTH:
            raise HazmonError(f"{source}: a JSON list is limited to 64 MB. Write one object a line instead.")
    return "".join(parts)
