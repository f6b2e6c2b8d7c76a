"""The files that put hazmon among its neighbours, each checked by the program that reads it."""

import os
import socket
import subprocess
from pathlib import Path

from adapters.yaml_file import read_yaml
from tests.live import Live
from tests.support import HAZMON, hazmon, program

HERE = Path(__file__).parent
STACK = HERE.parent.parent / "dashboards"


def passes(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_rules_fire_when_hazmon_is_down_or_behind_and_not_otherwise():
    passes("promtool", "check", "rules", "--lint-fatal", STACK / "prometheus/rules.yml")
    passes("promtool", "test", "rules", HERE / "rules_test.yml")


def test_prometheus_and_alertmanager_take_their_settings():
    passes("promtool", "check", "config", "--syntax-only", STACK / "prometheus/prometheus.yml")
    route = ["config", "routes", "test", f"--config.file={STACK / 'prometheus/alertmanager.yml'}"]
    assert passes("amtool", *route, "alertname=HazmonHeartbeat").startswith("dead-mans-switch\n")
    assert passes("amtool", *route, "alertname=leak").startswith("operators\n")


def test_the_compose_file_mounts_what_exists_and_gives_the_site_what_it_needs():
    compose = read_yaml(STACK / "compose.yaml").data
    for service in compose["services"].values():
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert (STACK / source).exists() if source.startswith(".") else source in compose["volumes"]
    variables = {name: f"secret-{name}" for name in compose["services"]["hazmon"]["environment"]}
    hazmon("check", STACK / "site/site.yaml", env=os.environ | variables)


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = (STACK.parent / "deploy/hazmon.service").read_text().replace("/opt/hazmon/bin/hazmon", HAZMON)
    (tmp_path / "hazmon.service").write_text(unit)
    assert "hazmon.service" not in passes("systemd-analyze", "verify", tmp_path / "hazmon.service")


def test_the_daemon_tells_systemd_that_it_is_ready_alive_and_stopping(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unit")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(60)
        environment = {"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "30000000"}
        with Live(folder, models=["driver"], env=environment):
            assert {manager.recv(100), manager.recv(100)} == {b"READY=1", b"WATCHDOG=1"}
        assert b"STOPPING=1" in iter(lambda: manager.recv(100), b"")
