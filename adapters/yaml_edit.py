"""Changes single values of a YAML text where they stand, so that comments, order and layout are kept."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

from models.errors import KeyPath

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_LINE_END = re.compile("\r\n|[\n\r\x85\u2028\u2029]")
#: An anchor or a tag in front of a value.
_PROPERTIES = re.compile(r"(?:[&!]\S*\s+)*")

Span = tuple[int, int]


class YamlText:
    """The text of a document that is known to parse."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._line_starts = [0, *(match.end() for match in _LINE_END.finditer(text))]
        documents = yaml.compose_all(text, Loader=_LOADER)
        self._root = next(node for node in documents if isinstance(node, yaml.MappingNode))

    def span(self, path: KeyPath) -> Span:
        """Where the value at `path` is written. For an alias that is where its anchor is."""
        node: Any = self._root
        for key in path:
            node = node.value[key] if isinstance(key, int) else _member(node, key)
        start, end = (self._offset(mark) for mark in (node.start_mark, node.end_mark))
        properties = _PROPERTIES.match(self.text, start, end)
        return properties.end() if properties else start, start + len(self.text[start:end].rstrip())

    def _offset(self, mark: Any) -> int:
        is_inside = mark.line < len(self._line_starts)
        return int(self._line_starts[mark.line] + mark.column) if is_inside else len(self.text)

    def with_values(self, values: Mapping[KeyPath, str]) -> str:
        """The text with these scalars in place of the ones at their paths."""
        text = self.text
        for (start, end), value in sorted({self.span(p): v for p, v in values.items()}.items(), reverse=True):
            text = text[:start] + _scalar(value) + text[end:]
        return text


def _member(mapping: Any, key: str) -> Any:
    members = {name.value: value for name, value in mapping.value}
    if key in members or "<<" not in members:
        return members.get(key)
    merged = members["<<"].value if isinstance(members["<<"], yaml.SequenceNode) else [members["<<"]]
    return next((found for base in merged if (found := _member(base, key))), None)


def _scalar(value: str) -> str:
    """Plain where that is safe inside braces too, and else quoted."""
    line = " ".join(value.splitlines())
    is_plain = re.fullmatch(r"-?[\w.(/][\w.()*/+\- ]*", line)
    return line if is_plain else "'" + line.replace("'", "''") + "'"
