import pytest

from models.errors import HazmonError
from tests.engines import Rig, at, model

GAS = """
    parameters: {limit: 5, wait: 60s, linger: 0s}
    signals:
      gas: {range: [0, 100], stale_after: 10m}
      fan: {states: [on, off], stale_after: 1h, optional: true}
    indicators: {excess: gas - limit}
    alarms:
      high: {when: excess > 0, clear: gas < 2, on_delay: wait, off_delay: linger, priority: high}
"""


def test_a_delay_runs_out_with_no_further_reading():
    rig = Rig(GAS)
    rig.send(0, gas=9, now=1000)
    assert rig.tick(1059.9).events == []
    rig.tick(1075)
    assert rig.events() == [(60, "high", "raised")]
    assert rig.all_events[0].why == {"excess": 4, "gas": 9}


def test_a_delay_that_runs_out_at_a_readings_time_comes_first():
    rig = Rig(GAS)
    rig.send(0, gas=9)
    rig.send(60, gas=0)
    assert rig.events() == [(60, "high", "raised"), (60, "high", "cleared")]


def test_between_when_and_clear_the_alarm_stays_and_delays_start_again():
    rig = Rig(model(GAS, linger="20s"))
    for time, gas in [(0, 9), (50, 3), (55, 9), (200, 3), (300, 1), (310, 3), (315, 1), (400, 1)]:
        rig.send(time, gas=gas)
    assert rig.events() == [(115, "high", "raised"), (335, "high", "cleared")]


def test_alarm_stays_raised_when_its_sensor_goes_silent():
    rig = Rig(GAS)
    rig.send(0, gas=9, now=0)
    rig.tick(5000)
    assert rig.events() == [(60, "high", "raised"), (600, "stale", "raised")]
    assert (rig["gas"], rig.status(5000)) == (None, "alarm")


def test_a_delay_starts_again_once_its_condition_has_been_unknown():
    rig = Rig(model(GAS, wait="15m"))
    for time in (0, 1000, 1500, 2000):
        rig.send(time, gas=9)
    assert rig.events("high") == [(1900, "high", "raised")]


def test_when_wins_over_clear():
    rig = Rig(model(GAS, limit=0, wait="0s"))
    rig.send(0, gas=1)
    rig.send(1, gas=1.5)
    assert rig.events() == [(0, "high", "raised")]


def test_an_asset_has_its_own_parameters_and_delays():
    rig = Rig(GAS)
    rig.engine.add("B", at(0), {"limit": 1, "wait": "5s"})
    rig.send(0, "A", gas=3)
    rig.send(0, "B", gas=3)
    rig.tick(100)
    assert [(e.asset, e.time) for e in rig.all_events] == [("B", at(5))]


def test_a_latched_alarm_clears_only_once_released_and_over():
    rig = Rig("""
        signals: {x: {}}
        alarms: {trip: {when: x > 1, latch: true}}
    """)
    rig.send(0, x=2)
    rig.send(1, x=0)
    rig.take(rig.engine.release("A", "trip", at(2)))
    rig.send(3, x=2)
    rig.take(rig.engine.release("A", "trip", at(4)))
    rig.send(5, x=0)
    assert [(t, kind) for t, _, kind in rig.events()] == [
        (0, "raised"),
        (2, "cleared"),
        (3, "raised"),
        (5, "cleared"),
    ]


def test_suppression_holds_an_alarm_back_unless_it_is_unknown():
    rig = Rig("""
        signals: {x: {}, service: {stale_after: 10s, optional: true}}
        alarms: {high: {when: x > 1, suppress_when: service}}
    """)
    rig.send(0, x=2)
    rig.send(1, service=True)
    rig.send(2, x=3)
    rig.tick(30)
    assert [(t, kind) for t, _, kind in rig.events()] == [(0, "raised"), (1, "suppressed"), (11, "raised")]


@pytest.mark.parametrize(
    "when", ["x > 1 and y > 1", "danger", "not (x <= 1 or y <= 1)", "x > 9 or x > 1 and y > 1"]
)
def test_an_alarm_that_only_an_unknown_holds_back_is_blind(when):
    rig = Rig(f"""
        signals: {{x: {{}}, y: {{optional: true}}}}
        indicators: {{danger: x > 1 and y > 1}}
        alarms: {{both: {{when: {when}}}}}
    """)
    rig.send(0, x=0)
    rig.send(1, x=2)
    assert rig.status(1) == "doubtful"
    rig.send(2, y=0)
    assert rig.events() == [(1, "blind", "raised"), (2, "blind", "cleared")]


def test_a_model_sets_a_built_in_alarms_priority_and_keeps_its_texts():
    rig = Rig(GAS + "      stale: {priority: critical}\n")
    rig.send(0, gas=0)
    (event,) = rig.tick(601).events
    assert (event.priority, event.why) == ("critical", {"signals": ["gas"]})
    assert "stopped arriving" in event.message


def test_an_edited_model_keeps_a_running_delay():
    old, new = Rig(GAS), Rig(GAS.replace("{excess:", "{twice: 2 * gas, excess:"))
    old.send(0, gas=9, now=0)
    old.tick(50)
    new.engine.restore(old.engine.save())
    new.tick(50)
    new.tick(70)
    assert (new.events(), new["twice"]) == ([(60, "high", "raised")], 18)


def test_an_edited_model_is_judged_without_waiting_for_a_reading():
    old = Rig(GAS)
    old.send(0, gas=4, now=0)
    edited = GAS.replace("limit: 5", "limit: 3").replace(
        "    indicators", "      new: {stale_after: 2m}\n    indicators"
    )
    new = Rig(edited)
    new.engine.restore(old.engine.save())
    new.tick(100)
    new.tick(300)
    assert new.events() == [(160, "high", "raised"), (220, "stale", "raised")]


def test_what_if_answers_without_touching_the_state():
    rig = Rig(GAS)
    rig.send(0, gas=3)
    assert rig.engine.what_if("A", {"gas": 50, "limit": 10})["excess"] == 40
    assert rig.engine.what_if("A", {"gas": None})["excess"] is None
    assert rig["excess"] == -2
    for wrong, said in [
        ({"gaz": 1}, "Did you mean gas"),
        ({"fan": "of"}, "Did you mean off"),
        ({"gas": 101}, "cannot be"),
    ]:
        with pytest.raises(HazmonError, match=said):
            rig.engine.what_if("A", wrong)


def test_removing_an_asset_leaves_the_others_as_they_were():
    rig = Rig(GAS)
    for asset, gas in [("gone", 9), ("B", 1), ("A", 7)]:
        rig.send(0, asset, gas=gas)
    rig.engine.remove(["gone"])
    rig.send(0, "new", fan="on")
    rig.tick(100)
    assert [event.asset for event in rig.all_events] == ["A"]
    assert (rig["gas"], rig.engine.values("new")["gas"]) == (7, None)
