"""The product's own errors. A command prints one as a single message and exits with status 2."""

import difflib
from collections.abc import Iterable

Key = str | int
KeyPath = tuple[Key, ...]


class HazmonError(Exception):
    """Bad input or a failed outside thing. The message says where, what, and what to do."""


class SpecError(HazmonError, ValueError):
    """A fault at `path` inside a document, raised by code that does not know the file or line.

    Inside a pydantic validator the path is relative to the value being validated.
    """

    def __init__(self, message: str, *path: Key) -> None:
        super().__init__(message)
        self.message = message
        self.path: KeyPath = path

    def under(self, *parents: Key) -> "SpecError":
        return SpecError(self.message, *parents, *self.path)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to an error: the nearest valid spelling, or else the choices."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    if near := difflib.get_close_matches(word.casefold()[:200], folded, n=1):
        return f" Did you mean {folded[near[0]]}?"
    if not known:
        return ""
    return f" Choose from {', '.join(known[:12])}{', …' if len(known) > 12 else ''}."


def excerpt(value: object, length: int = 60) -> str:
    """Somebody's value, quoted and cut so that it is safe in one line of a message or log."""
    text = repr(value[: length + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= length else text[: length - 1] + "…"
