"""A fault tree, drawn from its top event down as far as fits on a page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate

from models.blocks.fault_tree.gates import Gate, Input
from monitor.report.parts import show
from monitor.report.svg import FAINT, INK, PALETTE, Svg, canvas, shorten, tag

MOST_BOXES, MOST_INPUTS = 70, 12
#: The tree grows to the right, with a row for each end, so that a wide one stays readable.
GAP, ROW, HEIGHT = 30, 42, 34
#: A column is as wide as its longest name, at this many pixels a letter.
LETTER, LONGEST_NAME = 7.6, 40


@dataclass
class _Box:
    title: str
    item: Input
    depth: int
    detail: str = ""
    inputs: list["_Box"] = field(default_factory=list)


def draw_tree(top: Input, named: Mapping[str, Input], values: Mapping[str, float]) -> Svg:
    """`values` are the events'. A gate that is used again is opened only the first time."""

    def box(item: Input, depth: int) -> _Box:
        title = item if isinstance(item, str) else ""
        while isinstance(item, str) and item in named:
            item = named[item]
        return _Box(title, item, depth)

    boxes, opened = [box(top, 0)], set()
    for current in boxes:
        item = current.item
        if not isinstance(item, Gate):
            current.detail = str(item).lower() if isinstance(item, bool) else show(values.get(item))
            continue
        size = len(item.inputs)
        current.detail = (
            f"at least {item.needed} of {size}" if item.needed else item.kind.replace("_", " ").upper()
        )
        if current.title in opened:
            current.detail += ", drawn elsewhere"
        elif len(boxes) + min(size, MOST_INPUTS) > MOST_BOXES:
            current.detail += ", inputs not drawn"
        else:
            current.inputs = [box(inner, current.depth + 1) for inner in item.inputs[:MOST_INPUTS]]
            current.detail += f", {size - MOST_INPUTS} more inputs not drawn" * (size > MOST_INPUTS)
            opened |= {current.title} - {""}
            boxes += current.inputs
    widths = [0.0] * (boxes[-1].depth + 1)
    for one in boxes:
        letters = max(min(len(one.title), LONGEST_NAME), 0.8 * len(one.detail))
        widths[one.depth] = max(widths[one.depth], 24 + LETTER * letters)
    edges = list(accumulate((width + GAP for width in widths), initial=2.0))
    shapes: list[Svg] = []
    rows = _draw(boxes[0], 0, edges, shapes)[1]
    return canvas(edges[-1] - GAP + 2, rows * ROW, "Fault tree", *shapes)


def _draw(box: _Box, row: int, edges: list[float], shapes: list[Svg]) -> tuple[float, int]:
    """Draw a box and its inputs from this row on. Gives its middle's height and the next free row.

    `edges` has the left edge of each column.
    """
    heights = []
    for inner in box.inputs:
        height, row = _draw(inner, row, edges, shapes)
        heights.append(height)
    x, following = edges[box.depth : box.depth + 2]
    y = (heights[0] + heights[-1]) / 2 if heights else (row + 0.5) * ROW
    width = following - GAP - x
    shapes += [
        tag("path", d=f"M{x + width:.1f} {y}h{GAP / 2}V{end}h{GAP / 2}", fill="none", stroke=INK)
        for end in heights
    ]
    is_gate = isinstance(box.item, Gate)
    style = {"rx": 2, "fill": FAINT} if is_gate else {"rx": HEIGHT / 2, "fill": "white"}
    middle = {"x": x + width / 2, "text_anchor": "middle"}
    shapes.append(
        tag(
            "g",
            tag("title", box.title),
            tag(
                "rect",
                x=x,
                y=y - HEIGHT / 2,
                width=width,
                height=HEIGHT,
                stroke=INK if is_gate else PALETTE[0],
                **style,
            ),
            tag("text", shorten(box.title, LONGEST_NAME), y=y - 2, font_weight="bold", **middle),
            tag("text", box.detail, y=y + (12 if box.title else 4), font_size=11, **middle),
        )
    )
    return y, row + (not heights)
