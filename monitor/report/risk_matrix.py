"""The likelihood × severity matrix, with each hazard in its cell."""

from collections.abc import Mapping, Sequence

from models.graphs.risk import LIKELIHOODS, RISK_MATRIX, SEVERITIES
from monitor.report.svg import INK, Svg, canvas, shorten, tag

COLOURS = {
    "negligible": "#d5f0e3",
    "tolerable": "#fdf3c9",
    "undesirable": "#fbd9ae",
    "intolerable": "#f4b1a6",
}
LEFT, TOP, WIDE, HIGH = 96, 22, 112, 44


def _cell(x: int, y: int, verdict: str, hazards: list[str]) -> Svg:
    outline = {"stroke": INK, "stroke_width": 2} if hazards else {}
    box = tag("rect", x=x + 1, y=y + 1, width=WIDE - 2, height=HIGH - 2, fill=COLOURS[verdict], **outline)
    more = f" +{len(hazards) - 1}" if len(hazards) > 1 else ""
    named = shorten(hazards[0], 15 - len(more)) + more if hazards else ""
    return tag(
        "g",
        tag("title", ", ".join(hazards[:50]) or verdict),
        box,
        tag("text", named, x=x + WIDE / 2, y=y + 19, font_weight=700),
        tag("text", verdict, x=x + WIDE / 2, y=y + (35 if hazards else 26), font_size=10, opacity=0.75),
    )


def draw_risk_matrix(places: Mapping[str, tuple[str, str]], limits: Sequence[float]) -> Svg:
    """`places` gives each hazard's likelihood and severity; `limits` the frequencies between the rows."""
    parts = [
        tag("text", name, x=LEFT + (column + 0.5) * WIDE, y=14) for column, name in enumerate(SEVERITIES)
    ]
    ranges = [*(f"≥ {limit:.3g}/h" for limit in limits), f"< {limits[-1]:.3g}/h"]
    for row, likelihood in enumerate(LIKELIHOODS):
        y = TOP + row * HIGH
        parts.append(tag("text", likelihood, x=LEFT - 8, y=y + 20, text_anchor="end"))
        parts.append(tag("text", ranges[row], x=LEFT - 8, y=y + 34, text_anchor="end", font_size=10))
        for column, severity in enumerate(SEVERITIES):
            here = [hazard for hazard, place in places.items() if place == (likelihood, severity)]
            parts.append(_cell(LEFT + column * WIDE, y, RISK_MATRIX[row][column], here))
    size = LEFT + len(SEVERITIES) * WIDE + 2, TOP + len(LIKELIHOODS) * HIGH + 2
    return canvas(*size, "Risk matrix", tag("g", *parts, text_anchor="middle"))
