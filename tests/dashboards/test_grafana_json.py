import json
import shutil
import subprocess
from pathlib import Path

import pytest

import dashboards.grafana
from adapters.model_file import load_model, pack_names
from dashboards.grafana.boards import SOURCES
from dashboards.grafana.for_model import board_for
from dashboards.grafana.render import render
from dashboards.grafana.standard import BOARDS
from tests.support import hazmon, program

SHIPPED = Path(dashboards.grafana.__file__).parent / "json"
SCHEMA = Path(__file__).parent / "schema"


@pytest.fixture(scope="module")
def boards():
    """The shipped dashboards, and those made for each pack."""
    made = [board_for(load_model(pack)) for pack in pack_names()]
    texts = [render(board, source) for board in made for source in SOURCES]
    return [json.loads(text) for text in [*(path.read_text() for path in SHIPPED.glob("*/*.json")), *texts]]


def test_the_shipped_files_are_what_the_generator_writes():
    """If this fails, run `python -m dashboards.grafana`."""
    expected = {f"{s}/{name}.json": render(board(), s) for name, board in BOARDS.items() for s in SOURCES}
    assert {str(path.relative_to(SHIPPED)): path.read_text() for path in SHIPPED.glob("*/*")} == expected


def test_every_dashboard_passes_grafanas_schema_and_a_spoilt_one_does_not(boards, tmp_path):
    tsc = SCHEMA / "node_modules/typescript/bin/tsc"
    if not tsc.exists():
        subprocess.run([program("npm"), "install", "--no-audit", "--no-fund"], cwd=SCHEMA, check=True)
    (tmp_path / "node_modules").symlink_to(SCHEMA / "node_modules")
    shutil.copy(SCHEMA / "check.ts", tmp_path)
    fleet = (SHIPPED / "prometheus/fleet.json").read_text()
    texts = {f"good{number}.ts": json.dumps(board, indent=1) for number, board in enumerate(boards)}
    texts["bad_key.ts"] = fleet.replace('"mergeValues"', '"mergeValue"')
    texts["bad_value.ts"] = fleet.replace('"absolute"', '"total"')
    for name, text in texts.items():
        (tmp_path / name).write_text(
            f'import type {{ Dashboard }} from "./check";\nconst board: Dashboard = {text};'
        )
    flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "preserve", "--lib", "es2022"]
    checked = subprocess.run(
        [program("node"), tsc, *flags, *texts], cwd=tmp_path, capture_output=True, text=True
    )
    faulted = {line.partition("(")[0] for line in checked.stdout.splitlines() if not line.startswith(" ")}
    assert faulted == {"bad_key.ts", "bad_value.ts"}, checked.stdout[:5000] + checked.stderr


def test_no_two_dashboards_share_a_uid_and_no_two_panels_a_place(boards):
    uids = [board["uid"] for board in boards]
    assert len(set(uids)) == len(uids)
    assert max(map(len, uids)) <= 40
    for board in boards:
        places = [panel["gridPos"] for panel in board["panels"]]
        cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
        assert len(set(cells)) == len(cells), board["title"]
        assert max(x for x, _ in cells) == 23


def test_a_models_dashboard_has_its_signals_units_and_states(examples, tmp_path):
    written = hazmon("dashboard", examples / "pump.yaml").stdout
    hazmon("dashboard", examples / "pump.yaml", "-o", tmp_path / "pump.json")
    assert (tmp_path / "pump.json").read_text() == written
    panels = {
        p["title"]: p["fieldConfig"]["defaults"] for p in json.loads(written)["panels"] if p["type"] != "row"
    }
    assert (panels["temp"]["unit"], panels["vibration"]["unit"]) == ("celsius", "suffix: mm/s")
    assert {"temp_avg", "overheat", "valve"} <= panels.keys()
    assert panels["health.state"]["mappings"][0]["options"]["2"] == {"text": "seized", "color": "red"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--datasource", "influx"], "Did you mean influxdb?"), (["-o", "."], "cannot write")],
)
def test_a_bad_flag_is_one_clear_message(flags, message):
    assert message in hazmon("dashboard", "driver", *flags, status=2).stderr
