"""The packs of possibility and of the further systems, through the commands: a calm reading, then a bad one."""

import json

import pytest

from tests.support import hazmon

ROOM = {"light": 600, "noise": 60, "field": 0.5, "dust": 1, "co": 2, "no2": 0.1, "temperature": 21}
CASES = {
    "gas_station": ({"pressure": 3, "temperature": 15, "methane": 0}, {"pressure": 7}, ["high_pressure"]),
    "workplace": (ROOM, {"co": 12, "no2": 1.2}, ["gas"]),
    "risk_zone": ({"distance": 2000}, {"distance": 800}, ["outer_zone"]),
    "derailment": ({"speed": 60}, {"speed": 110}, ["fouling"]),
    "ice_structure": ({"ice_force": 3}, {"ice_force": 4}, ["low_reliability"]),
    "rod_pump": ({"strokes": 10}, {"strokes": 14}, ["near_limit"]),
}


@pytest.mark.parametrize("pack", CASES)
def test_a_replay_raises_the_alarm_that_the_bad_readings_call_for(tmp_path, pack):
    calm, change, alarms = CASES[pack]
    rows = [calm, *[calm.values()] * 3, *[(calm | change).values()] * 3]
    (tmp_path / "log.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    done = hazmon("replay", pack, tmp_path / "log.csv", "--every", "1m", "--json")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(event["alarm"], event["event"]) for event in events] == [(alarm, "raised") for alarm in alarms]


def test_the_study_of_a_workplace_names_its_worst_factor():
    reading = ROOM | {"noise": 73}
    flags = [part for name, value in reading.items() for part in ("--set", f"{name}={value}")]
    found = json.loads(hazmon("analyze", "workplace", "--json", *flags).stdout)["indicators"]["workplace"]
    # The margin is (80 − 73) / (5 + 2) = 1, and exp(−4.5) = 0.011109.
    assert found["cut_sets"][0] == {"events": ["noise"], "probability": pytest.approx(0.011109, rel=1e-5)}
