"""Dotted paths into a decoded payload: `bearing.rms`, `probes[0].value`, `probes[name=oil].value`."""

import re
from collections.abc import Iterator
from typing import Any

from adapters.payloads.patterns import PLACEHOLDER
from models.errors import SpecError, excerpt

Path = tuple[str, ...]
Captures = dict[str, str]

MAX_STEPS = 32
_STEP = re.compile(r"""\.?(?:\["([^"]*)"\]|\['([^']*)'\]|\[([^][]+)\]|([^.[]+))""")


def parse_path(text: str) -> Path:
    """The steps of a path. That of `.` or `$` is empty: it is the payload itself."""
    rest = text[1:] if text in (".", "$") or text.startswith(("$.", "$[")) else text
    steps: list[str] = []
    while rest:
        found = _STEP.match(rest)
        if not found or len(steps) == MAX_STEPS:
            raise SpecError(f"{excerpt(text)} is not a path. Write one like bearing.rms or probes[0].value.")
        steps.append(found[found.lastindex or 0])
        rest = rest[found.end() :]
    return tuple(steps)


def format_path(path: Path) -> str:
    steps = (f".{step}" if re.fullmatch(r"[^.[$]+", step) else f'["{step}"]' for step in path)
    return "".join(steps).removeprefix(".")


def lookup(document: Any, path: Path) -> Any:
    """What is at `path`, or None."""
    found = document
    for step in path:
        if type(found) is dict:
            found = found.get(step)
        elif type(found) is list:
            found = _item(found, step)
        else:
            return _lookup_dotted(document, path)
    return found if found is not None or len(path) < 2 else _lookup_dotted(document, path)


def _item(items: list[Any], step: str) -> Any:
    key, equals, wanted = step.partition("=")
    if equals:
        return next((item for item in items if type(item) is dict and str(item.get(key)) == wanted), None)
    try:
        return items[int(step)]
    except (ValueError, IndexError):
        return None


def _lookup_dotted(document: Any, path: Path) -> Any:
    """Some senders put dots in their keys, as in `PM2.5`, and a path to one reads the same."""
    if type(document) is list:
        return _lookup_dotted(_item(document, path[0]), path[1:]) if len(path) > 1 else None
    if type(document) is dict:
        for length in range(len(path), 0, -1):
            inner = document.get(".".join(path[:length]))
            if inner is not None:
                return inner if length == len(path) else _lookup_dotted(inner, path[length:])
    return None


def records(document: Any, path: Path, captures: Captures) -> Iterator[tuple[Any, Captures]]:
    """Each record at `path`, with the parts that it was found under.

    A list stands for its items. A step `*` takes every key, and a step such as `{asset}` also names it. Where
    the path is absent the document is itself the record, for senders that batch only when they have several.
    """
    if type(document) is list:
        for item in document:
            yield from records(item, path, captures)
    elif not path or type(document) is not dict:
        yield document, captures
    elif named := PLACEHOLDER.fullmatch(path[0]):
        for key, inner in document.items():
            yield from records(inner, path[1:], {**captures, named[1]: key})
    elif path[0] == "*":
        lists = [inner for inner in document.values() if type(inner) in (dict, list)]
        yield from records(lists, path[1:], captures)
    elif path[0] in document:
        yield from records(document[path[0]], path[1:], captures)
    else:
        yield document, captures


def leaves(document: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Every plain value in a document, with its path."""
    if type(document) is dict:
        for key, inner in document.items():
            yield from leaves(inner, (*path, key))
    elif type(document) is list:
        for position, inner in enumerate(document):
            yield from leaves(inner, (*path, str(position)))
    else:
        yield path, document
