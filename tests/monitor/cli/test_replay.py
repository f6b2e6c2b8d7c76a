import csv
import gzip
import json

import pytest

from tests.support import hazmon

MODEL = """
version: 1
name: tank
parameters: {limit: 10}
signals:
  level: {stale_after: 1m}
indicators:
  third: {expr: level / 3}
alarms:
  high: {when: level > limit, message: "[red]Too\\e[2J high"}
"""


@pytest.fixture
def replay(tmp_path):
    (tmp_path / "tank.yaml").write_text(MODEL)

    def run(*arguments, **options):
        return hazmon("replay", "tank.yaml", *arguments, cwd=tmp_path, **options)

    return run


def timeline(done):
    return [
        (e["time"], e["asset"], e["alarm"], e["event"]) for e in map(json.loads, done.stdout.splitlines())
    ]


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_pump_log_gives_the_reference_values_and_events(examples, tmp_path):
    out = tmp_path / "values.csv"
    done = hazmon("replay", examples / "pump.yaml", examples / "pump-log.csv", "--json", "--values", out)
    events = [list(event) for event in timeline(done) if event[2] in ("bearing", "dead_head", "stale")]
    assert events == rows(examples / "pump-events.csv")[1:]

    for got, expected in zip(rows(out), rows(examples / "pump-values.csv"), strict=True):
        for cell, wanted in zip(got, expected, strict=True):
            assert cell == wanted or float(cell) == pytest.approx(float(wanted), rel=1e-6, abs=1e-15)
    assert "2 temp values: out of range" in done.stderr
    assert "pump-log.csv:45" in done.stderr


def test_events_of_several_logs_come_in_order_of_time_and_timers_can_run_to_the_end(replay, tmp_path):
    (tmp_path / "a.csv").write_text("time,level\n100,1\n150,11\n200,11\n")
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(b"time,level\n110,12\n120,1\n"))
    alarms = [
        ("1970-01-01T00:01:50Z", "b", "high", "raised"),
        ("1970-01-01T00:02:00Z", "b", "high", "cleared"),
        ("1970-01-01T00:02:30Z", "a", "high", "raised"),
    ]
    assert timeline(replay("a.csv", "b.csv.gz", "--json")) == alarms
    done = replay("a.csv", "b.csv.gz", "--json", "--to-end")
    assert timeline(done) == [*alarms, ("1970-01-01T00:03:00Z", "b", "stale", "raised")]
    assert [json.loads(line)["id"] for line in done.stdout.splitlines()] == [1, 2, 3, 4]


def test_the_table_shows_why_and_what_still_stands_and_cannot_steer_the_terminal(replay):
    shown = replay("-", "--every", "1s", "--set", "limit=2", input="Level\n1\n3\n").stdout
    assert "1970-01-01T00:00:01Z  stdin  high   raised" in shown
    assert "[red]Too [2J high (level = 3, limit = 2)" in shown
    assert "high: raised 1 time, still active on 1 asset." in shown


def test_values_keep_every_digit_and_names_do_not_become_formulas(replay, tmp_path):
    replay("-", "--values", "out.csv", input='time,asset,level\n1.5,"=A1,""x""",1\n2,温度,\n')
    assert rows(tmp_path / "out.csv") == [
        ["time", "asset", "third"],
        ["1970-01-01T00:00:01.500Z", '\'=A1,"x"', repr(1 / 3)],
        ["1970-01-01T00:00:02Z", "温度", ""],
    ]


def test_a_report_is_drawn_for_the_log(replay, tmp_path):
    replay("-", "--report", "out.html", "--asset", "north tank", input="time,level\n1,1\n2,11\n")
    assert "north tank" in (tmp_path / "out.html").read_text()


def test_no_file_is_overwritten_by_a_run_that_cannot_work(replay, tmp_path):
    (tmp_path / "a.csv").write_text("time,depth,flow\n1,2,3\n")
    (tmp_path / "old.csv").write_text("kept")
    assert "is being read" in replay("a.csv", "--values", "./a.csv", status=2).stderr
    assert "time, depth, flow" in replay("a.csv", "--values", "old.csv", status=2).stderr
    assert (tmp_path / "old.csv").read_text() == "kept"
