"""A fault tree, drawn from its top event down as far as fits on a page."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from models.blocks.fault_tree.gates import Gate, Input
from monitor.report.parts import show
from monitor.report.svg import FAINT, INK, PALETTE, Svg, canvas, shorten, tag

MOST_BOXES, MOST_INPUTS = 70, 12
#: The tree grows to the right, with a row for each end, so that a wide one stays readable.
COLUMN, ROW, WIDTH, HEIGHT = 190, 42, 160, 34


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
        current.detail = f"at least {item.needed}" if item.needed else item.kind.replace("_", " ")
        if current.title in opened:
            current.detail += ", drawn elsewhere"
        elif len(boxes) + min(len(item.inputs), MOST_INPUTS) > MOST_BOXES:
            current.detail += f" of {len(item.inputs)}, not drawn"
        else:
            current.inputs = [box(inner, current.depth + 1) for inner in item.inputs[:MOST_INPUTS]]
            current.detail += f", {MOST_INPUTS} of {len(item.inputs)} drawn" * (
                len(item.inputs) > MOST_INPUTS
            )
            opened |= {current.title} - {""}
            boxes += current.inputs
    shapes: list[Svg] = []
    rows = _draw(boxes[0], 0, shapes)[1]
    return canvas(boxes[-1].depth * COLUMN + WIDTH + 4, rows * ROW, "Fault tree", *shapes)


def _draw(box: _Box, row: int, shapes: list[Svg]) -> tuple[float, int]:
    """Draw a box and its inputs from this row on. Gives its middle's height and the next free row."""
    heights = []
    for inner in box.inputs:
        height, row = _draw(inner, row, shapes)
        heights.append(height)
    x, y = 2 + box.depth * COLUMN, (heights[0] + heights[-1]) / 2 if heights else (row + 0.5) * ROW
    fork = x + (WIDTH + COLUMN) / 2
    shapes += [
        tag("path", d=f"M{x + WIDTH} {y}H{fork}V{end}H{x + COLUMN}", fill="none", stroke=INK)
        for end in heights
    ]
    is_gate = isinstance(box.item, Gate)
    style = {"rx": 2, "fill": FAINT} if is_gate else {"rx": HEIGHT / 2, "fill": "white"}
    middle = {"x": x + WIDTH / 2, "text_anchor": "middle"}
    shapes.append(
        tag(
            "g",
            tag("title", box.title),
            tag(
                "rect",
                x=x,
                y=y - HEIGHT / 2,
                width=WIDTH,
                height=HEIGHT,
                stroke=INK if is_gate else PALETTE[0],
                **style,
            ),
            tag("text", shorten(box.title, 22), y=y - 2, font_weight="bold", **middle),
            tag("text", box.detail, y=y + (12 if box.title else 4), font_size=11, **middle),
        )
    )
    return y, row + (not heights)
