"""Markup that is safe by construction: text is escaped unless it was built here."""

import html

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
INK, FAINT = "#1f2933", "#d9dee4"


class Svg(str):
    """Finished SVG or HTML, which `tag` takes as it is."""

    __slots__ = ()


def _escape(value: object) -> str:
    return html.escape(f"{value:.6g}" if isinstance(value, float) else str(value))


def tag(name: str, /, *children: object, **attributes: object) -> Svg:
    """An element. In attribute names `_` stands for `-`, and a final one is dropped, as in `class_`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "".join(child if isinstance(child, Svg) else _escape(child) for child in children)
    return Svg(f"<{name}{written}>{inside}</{name}>")


def canvas(width: float, height: float, label: str, *children: object) -> Svg:
    """A drawing that shrinks to fit its page. `label` says what it shows to a screen reader."""
    return tag(
        "svg",
        *children,
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        width=round(width),
        role="img",
        aria_label=label,
        font_family="system-ui, sans-serif",
        font_size=12,
        fill=INK,
    )


def shorten(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
