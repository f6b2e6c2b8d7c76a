version: 1
name: triple_redundancy
description: >-
  Two triple-redundant modules in series. Every failed copy is restored at each whole tick, and a module
  fails when two of its copies are down at once. The structure and the copies' rate are published. A tick of
  one second and the alarm limits are assumed. `analyze` gives the exact mean life, and `simulate` the network's.

parameters:
  rate: 0.01             # of one copy's failures, a tick
  voter_pulse_rate: 0    # a tick; the published run had such pulses, but their rate is not known
  upset_limit: 3         # assumed: how many times the expected share of ticks may find a copy down

signals:
  a_down: {description: copies of module A that the tick found down, range: [0, 3], stale_after: 10s}
  b_down: {description: copies of module B that the tick found down, range: [0, 3], stale_after: 10s}

indicators:
  tick_survival:
    description: Both modules keep two copies through one tick.
    expr: (3 * exp(-2 * rate) - 2 * exp(-3 * rate)) ** 2
  mean_life:
    description: To the instant of failure. The time survived within a tick, over the chance that it is the last.
    unit: ticks
    expr: >-
      (9 * (1 - exp(-4 * rate)) / 4 - 12 * (1 - exp(-5 * rate)) / 5 + 4 * (1 - exp(-6 * rate)) / 6)
      / rate / (1 - tick_survival)
  system:
    description: Each tick starts as new, so over many ticks the life is exponential.
    markov:
      time_unit: s
      states:
        working: {}
        failed: {class: hazardous, silent: true}
      initial: {working: 1}
      transitions:
        - {from: working, to: failed, rate: 1 / mean_life}
      horizons: [1m]
  copy:
    description: One copy between two ticks. The network runs six of them.
    markov:
      time_unit: s
      states:
        working: {}
        failed: {class: protective, silent: true}
      initial: {working: 1}
      transitions:
        - {from: working, to: failed, rate: rate}
  upset_share:
    expr: share_over(a_down + b_down > 0, 5m)

network:
  time_unit: s
  graphs: {a1: copy, a2: copy, a3: copy, b1: copy, b2: copy, b3: copy}
  events:
    tick:
      every: 1
      moves:
        - {graph: [a1, a2, a3, b1, b2, b3], from: failed, to: working}
    voter_pulse:
      rate: voter_pulse_rate
      moves:
        - {graph: [a1, a2], to: failed}   # a voter's upset looks like two wrong copies
  diagram:
    series:
      - {atleast: 2, of: [a1, a2, a3]}
      - {atleast: 2, of: [b1, b2, b3]}

alarms:
  module_failed:
    when: a_down >= 2 or b_down >= 2
    latch: true
    priority: critical
    message: Two copies of one module were down at once, so its vote was wrong
    action: Treat the outputs since that tick as wrong, and restart the system.
  many_upsets:
    when: upset_share > upset_limit * (1 - exp(-6 * rate))
    on_delay: 1m
    priority: medium
    message: Copies fail far more often than the design assumes
    action: Look for the source of interference. The mean life falls with the square of the rate.

tests:
  - name: single upsets are voted out, and the mean life is 1694.56 ticks
    readings:
      - {time: 0s, every: 1s, until: 59s, a_down: 0, b_down: 0}
      - {time: 60s, a_down: 1, b_down: 1}
      - {time: 61s, a_down: 0, b_down: 0}
    expect:
      events: []
      tolerance: 1e-5
      values: {mean_life: 1694.56}
  - name: two copies down in one module stay alarmed after they are restored
    readings:
      - {time: 0s, a_down: 0, b_down: 2}
      - {time: 1s, a_down: 0, b_down: 0}
    expect: {active: [module_failed]}
  - name: a copy that is down at every tick is reported
    readings:
      - {time: 0s, every: 1s, until: 2m, a_down: 1, b_down: 0}
    expect: {active: [many_upsets]}
