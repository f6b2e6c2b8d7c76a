"""`python -m dashboards.grafana` writes the shipped dashboards again."""

from pathlib import Path

from dashboards.grafana.boards import SOURCES
from dashboards.grafana.render import render
from dashboards.grafana.standard import BOARDS

for source in SOURCES:
    for name, board in BOARDS.items():
        path = Path(__file__).parent / "json" / source / f"{name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(render(board(), source), encoding="utf-8")
