version: 1
name: duplex
description: >-
  Two like units, either of which can carry the load, and one repair crew. The rates are those of the
  textbook example; the 1% of wrong status reports is assumed.

parameters:
  failure_rate: 1e-3   # of one unit, an hour
  repair_rate: 0.1     # an hour; in the Erlang variant, of each of its two stages
  wrong_report: 0.01   # assumed

signals:
  running: {states: [both, one, none], stale_after: 15m}

indicators:
  pair:
    description: Exponential repair.
    markov:
      time_unit: h
      states: &states
        both_work: {}
        one_works: {class: degraded}
        both_failed: {class: hazardous}
      initial: {both_work: 1}
      transitions:
        - {from: both_work, to: one_works, rate: 2 * failure_rate}
        - {from: one_works, to: both_failed, rate: failure_rate}
        - {from: one_works, to: both_work, rate: repair_rate}
        - {from: both_failed, to: one_works, rate: repair_rate}
      evidence: &evidence
        running:
          both_work: {categorical: {both: 1 - wrong_report, one: wrong_report, none: 0}}
          one_works: {categorical: {both: wrong_report, one: 1 - wrong_report, none: 0}}
          both_failed: {categorical: {both: 0, one: 0, none: 1}}
      horizons: [24h, 1000h]

  pair_erlang:
    description: A repair of two stages, which starts again whenever the state changes.
    markov:
      time_unit: h
      states: *states
      initial: {both_work: 1}
      transitions:
        - {from: both_work, to: one_works, rate: 2 * failure_rate}
        - {from: one_works, to: both_failed, rate: failure_rate}
        - {from: one_works, to: both_work, after: {erlang: {shape: 2, rate: repair_rate}}}
        - {from: both_failed, to: one_works, after: {erlang: {shape: 2, rate: repair_rate}}}
      evidence: *evidence
      horizons: [24h, 1000h]

alarms:
  no_reserve:
    when: pair.p_both_work < 0.1
    clear: pair.p_both_work > 0.5
    priority: medium
    message: A unit has failed, and there is no reserve
    action: Send the repair crew, and put off any work on the other unit.
  both_failed:
    when: running == "none"
    priority: critical
    message: Both units have failed
    action: Shed the load and repair the unit that is quicker to mend.

tests:
  - name: a sound pair has the textbook mean life of 51,500 h, and 26,376 h with Erlang repair
    readings:
      - {time: 0s, running: both}
    expect:
      active: []
      values: {pair.time_to_hazard: 185400000, pair.hazard_1000h: 0.01904876, pair_erlang.time_to_hazard: 94952239}
  - name: one wrong report raises nothing
    readings:
      - {time: 0s, running: both}
      - {time: 1m, running: one}
      - {time: 2m, running: both}
    expect: {events: []}
  - name: losing one unit and then the other raises both alarms
    readings:
      - {time: 0s, running: both}
      - {time: 1m, every: 1m, until: 10m, running: one}
      - {time: 11m, running: none}
    expect: {active: [no_reserve, both_failed]}
