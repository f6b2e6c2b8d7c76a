import contextlib
import json
import subprocess

import pytest

from tests.live import Live, Mqtt
from tests.support import HAZMON, free_port, hazmon, mosquitto, wait_for

MODEL = "version: 1\nname: m\nsignals: {temp: {range: [0, 200]}, flow: {optional: true}}\n"
INPUTS = [{"topic": "plant/{asset}", "model": "m", "map": {"temp": "t.c"}}]
MESSAGES = [
    ("plant/P1", {"t": {"c": 999}, "flow": "2"}),
    ("plant/P1", "{\x1b[2J"),
    ("lab/P2/env", {"Temperature": 3}),
    ("lab/P3/env", {"Temperature": 4}),
]


def sniff(live, *flags):
    command = [HAZMON, "sniff", live.site_file, "--count", str(len(MESSAGES)), "--for", "60s", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "Listening" in process.stderr.readline()
        with Mqtt(live.mqtt_port) as sensor:
            for message in MESSAGES:
                sensor.publish(*message)
        shown = process.stdout.read()
    assert process.returncode == 0
    return shown


@pytest.mark.parametrize("embedded", [False, True])
def test_sniff_explains_each_message_while_the_daemon_goes_on_undisturbed(tmp_path, embedded):
    port = free_port()
    broker = contextlib.nullcontext() if embedded else mosquitto(tmp_path, port)
    with broker, Live(tmp_path, models=[MODEL], mqtt="embedded" if embedded else port, inputs=INPUTS) as live:
        good, broken, unmatched, alike = map(json.loads, sniff(live, "--json").splitlines())
        assert good["inputs"] == [{"index": 0, "topic": "plant/{asset}"}]
        assert (good["readings"][0]["values"], good["readings"][0]["skipped"]) == (
            {"flow": 2},
            {"temp": "out_of_range"},
        )
        assert broken["refusals"][0]["reason"] == "malformed"
        assert "map: {temp: Temperature}" in unmatched["proposal"]
        assert alike["proposal"] is None

        shown = sniff(live)
        assert "skipped  temp: out_of_range" in shown
        assert '  - topic: "lab/{asset}/env"\n    model: m' in shown
        assert "\x1b" not in shown
        wait_for(lambda: live.readings("P1") == 2)
        assert "malformed" in [refusal["reason"] for refusal in live.get("refusals")]
        assert [event for event in live.events() if event["asset"] == "hazmon"] == []


def test_sniff_says_when_the_embedded_broker_is_not_running(tmp_path):
    site = Live(tmp_path, models=[MODEL], mqtt="embedded").site_file
    assert "only while `hazmon run`" in hazmon("sniff", site, status=2).stderr
