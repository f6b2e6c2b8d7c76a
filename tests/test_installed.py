"""Installed outside the checkout, the product does the same job."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.live import Live, Mqtt
from tests.support import program, wait_for

ROOT = Path(__file__).parent.parent


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(_):
    program("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_checks_replays_and_monitors(tmp_path, source, monkeypatch):
    venv.create(tmp_path / "env")
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/hazmon"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    run(*install, "--constraint", ROOT / "constraints.txt", source(tmp_path))
    assert str(tmp_path) in run(python, "-c", "import monitor; print(monitor.__file__)", cwd=tmp_path)

    run(command, "init", "--pack", "gas_station", cwd=tmp_path)
    run(command, "check", "site.yaml", cwd=tmp_path)
    run(command, "analyze", "gas_station", "--report", "study.html", cwd=tmp_path)
    run(command, "dashboard", "gas_station", cwd=tmp_path)
    (tmp_path / "T1.csv").write_text("time,oil_temp\n2026-01-01T00:00:00Z,110\n")
    lines = run(command, "replay", "transformer", "T1.csv", "--json", "--report", "log.html", cwd=tmp_path)
    assert "overheating" in [json.loads(line)["alarm"] for line in lines.splitlines()]

    monkeypatch.setattr("tests.live.HAZMON", command)
    with Live(tmp_path, models=["gas_station"], mqtt="embedded") as live, Mqtt(live.mqtt_port) as sensor:
        sensor.publish("hazmon/in/gas_station/G1", {"pressure": 3, "temperature": 15, "methane": 3})
        wait_for(lambda: live.active("G1", "gas_danger"))
        assert "<title>" in live.http.get("/").raise_for_status().text
