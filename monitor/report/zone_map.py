"""The map of a `risk_zone` block: where a target of this size would be within reach."""

import math
from collections.abc import Callable

from models.blocks.risk_zone import Circle, RiskZoneSpec
from models.expressions import Expression
from monitor.report.svg import FAINT, INK, Svg, canvas, shorten, tag

SIDE, MARGIN, LEGEND = 420, 24, 190
#: From the outside in: each band's name, its colour, and its outer edge as a share of the spreads.
BANDS = (("π = 0", "#f3f8f4", math.inf), ("π up to 0.5", "#f7d58b", 1.0), ("π above 0.5", "#e8825a", 0.5))


def draw_zones(spec: RiskZoneSpec, number: Callable[[Expression], float]) -> Svg:
    """`number` gives NaN for what is unknown. That is left off the map, which then says so."""

    def numbers(circle: Circle) -> tuple[float, ...]:
        return tuple(number(part) for part in (circle.x, circle.y, circle.radius, circle.spread))

    target_x, target_y, size, slack = numbers(spec.target)
    given = {name: numbers(source) for name, source in spec.sources.items()}
    zones = {
        name: (x, y, max(reach + size, 0), max(spread + slack, 0))
        for name, (x, y, reach, spread) in given.items()
        if math.isfinite(x + y + reach + spread + size + slack)
    }
    placed = math.isfinite(target_x + target_y + size)
    discs = [(x, y, reach + spread) for x, y, reach, spread in zones.values()]
    discs += [(target_x, target_y, abs(size))] if placed else [] if discs else [(0.0, 0.0, 1.0)]
    west, east = min(x - r for x, _, r in discs), max(x + r for x, _, r in discs)
    south, north = min(y - r for _, y, r in discs), max(y + r for _, y, r in discs)
    span = min(max(east - west, north - south), 1e300) or 1.0
    scale = (SIDE - 2 * MARGIN) / span

    def disc(x: float, y: float, pixels: float, label: str = "", **style: object) -> Svg:
        across, down = (
            SIDE / 2 + (x - (west + east) / 2) * scale,
            SIDE / 2 - (y - (south + north) / 2) * scale,
        )
        text = tag("text", shorten(label, 24), x=across, y=down - pixels - 5, text_anchor="middle")
        return tag("g", tag("circle", cx=across, cy=down, r=pixels, **style), text if label else "")

    shapes = [tag("rect", width=SIDE, height=SIDE, fill=BANDS[0][1], stroke=FAINT)]
    for _, colour, share in BANDS[1:]:
        shapes += [
            disc(x, y, (reach + share * spread) * scale, fill=colour)
            for x, y, reach, spread in zones.values()
        ]
    shapes += [disc(x, y, 3.0, name, fill=INK) for name, (x, y, _, _) in zones.items()]
    if placed:
        shapes.append(disc(target_x, target_y, max(size * scale, 3.0), "target", fill="white", stroke=INK))
    unknown = [name for name in given if name not in zones] + ([] if placed else ["target"])
    return canvas(
        SIDE + LEGEND,
        SIDE,
        "Map of risk zones",
        *shapes,
        *_legend(span, scale, spec.length_unit or "", unknown),
    )


def _legend(span: float, scale: float, unit: str, unknown: list[str]) -> list[Svg]:
    left, parts = SIDE + 16, []
    for row, (name, colour, _) in enumerate(BANDS):
        parts.append(tag("rect", x=left, y=12 + 22 * row, width=14, height=14, fill=colour, stroke=FAINT))
        parts.append(tag("text", name, x=left + 20, y=24 + 22 * row))
    length = 10.0 ** math.floor(math.log10(span / 2.5))
    parts.append(tag("path", d=f"M{left} 100v5h{length * scale:.1f}v-5", fill="none", stroke=INK))
    parts.append(tag("text", f"{length:g} {unit}".strip(), x=left, y=120))
    for row, name in enumerate(unknown[:12]):
        parts.append(
            tag("text", f"Unknown: {shorten(name, 16)}", x=left, y=150 + 18 * row, font_weight="bold")
        )
    return parts
