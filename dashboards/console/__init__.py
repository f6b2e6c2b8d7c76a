"""The operator console: plain files that the daemon serves as they are."""

import functools
import importlib.util
from pathlib import Path

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def _chart_library() -> list[Path]:
    # Found without being imported: the package's Python half would load IPython.
    package = importlib.util.find_spec("uplot")
    assert package and package.origin, "uplot-python is not installed"  # noqa: PT018
    return [Path(package.origin).with_name("static") / name for name in ("uPlot.iife.js", "uPlot.min.css")]


@functools.cache
def files() -> dict[str, tuple[str, bytes]]:
    """The media type and content of each file, by name."""
    paths = [*Path(__file__).parent.iterdir(), *_chart_library()]
    return {p.name: (_MEDIA_TYPES[p.suffix], p.read_bytes()) for p in paths if p.suffix in _MEDIA_TYPES}
