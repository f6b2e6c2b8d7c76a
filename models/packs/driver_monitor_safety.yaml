version: 1
name: driver_monitor_safety
description: >-
  How much a drowsiness monitor lowers the risk of a sleep crash: with no monitor, one that misses, one that
  can fail, and drivers who trust it too much. The crash statistics and the over-trust figures are published.
  The split of the crash rate into falling asleep, waking and crashing, and all of the monitor's figures, are
  assumed. Live, it follows the monitor's self-test.

parameters:
  crashes_a_year: 3100          # published: sleep crashes among the moving trucks
  moving_trucks: 500000         # published
  crash_rate: crashes_a_year / moving_trucks / 8760   # an hour of driving
  waking_rate: 600              # assumed, an hour: a microsleep of 6 s, within the published 3 to 10 s
  asleep_crash_rate: 300        # assumed, an hour asleep
  sleep_rate: crash_rate * (waking_rate + asleep_crash_rate) / asleep_crash_rate
  missed_share: 0.1             # assumed: of sleeps that the monitor does not catch
  recovery_rate: 1800           # assumed, an hour: alert again 2 s after a warning
  monitor_failure_rate: 1e-5    # assumed, an hour
  uncovered_share: 0.01         # assumed: of its failures that the self-test does not find
  test_hours: 8                 # assumed: the self-test's period
  service_hours: 50000          # assumed: the monitor's service life
  tired_factor: 85              # published: how much more often the most trusting drivers fall asleep
  trust_factor: 0.1 * tired_factor + 0.2 * sqrt(tired_factor) + 0.7   # published shares of drivers

signals:
  self_test: {states: [passed, failed], stale_after: 16h}

indicators:
  no_monitor:
    markov:
      time_unit: h
      states:
        awake: {}
        asleep: {class: degraded}
        crash: {class: hazardous, severity: catastrophic}
      initial: {awake: 1}
      transitions:
        - {from: awake, to: asleep, rate: sleep_rate}
        - &waking {from: asleep, to: awake, rate: waking_rate}
        - &crashing {from: asleep, to: crash, rate: asleep_crash_rate}
      horizons: [8760h]

  missing_monitor:
    markov:
      time_unit: h
      states: &monitored
        awake: {}
        warned: {class: degraded}
        asleep: {class: degraded}
        crash: {class: hazardous, severity: catastrophic}
      initial: {awake: 1}
      transitions:
        - {from: awake, to: warned, rate: sleep_rate * (1 - missed_share)}
        - {from: awake, to: asleep, rate: sleep_rate * missed_share}
        - &recovering {from: warned, to: awake, rate: recovery_rate}
        - *waking
        - *crashing
      horizons: [8760h]

  failing_monitor:
    description: Only the crashes that come while the monitor is out of order.
    markov:
      time_unit: h
      states:
        working: {}
        covered: {class: degraded}
        uncovered: {class: degraded}
        crash: {class: hazardous, severity: catastrophic, silent: true}
      initial: {working: 1}
      transitions:
        - {from: working, to: covered, rate: monitor_failure_rate * (1 - uncovered_share)}
        - {from: working, to: uncovered, rate: monitor_failure_rate * uncovered_share}
        - {from: covered, to: working, rate: 2 / test_hours}
        - {from: covered, to: crash, rate: crash_rate}
        - {from: uncovered, to: crash, rate: crash_rate}
      evidence:
        self_test:
          working: {categorical: {passed: 1, failed: 0}}
          covered: {categorical: {passed: 0, failed: 1}}
          uncovered: {categorical: {passed: 1, failed: 0}}
      horizons: [8h, 8760h]

  over_trust:
    markov:
      time_unit: h
      states: *monitored
      initial: {awake: 1}
      transitions:
        - {from: awake, to: warned, rate: trust_factor * sleep_rate * (1 - missed_share)}
        - {from: awake, to: asleep, rate: trust_factor * sleep_rate * missed_share}
        - *recovering
        - *waking
        - *crashing
      horizons: [8760h]

  effective_crash_rate:
    unit: 1/h
    expr: sleep_rate * asleep_crash_rate / (waking_rate + asleep_crash_rate)
  gain:
    description: What a monitor that both misses and fails divides the risk by, over its service life.
    expr: >-
      1 / (missed_share + 0.5 * monitor_failure_rate
           * ((1 - uncovered_share) * test_hours + uncovered_share * service_hours))
  tiredness:
    description: How much more often drivers who have a monitor fall asleep, on average.
    expr: trust_factor
  gain_with_over_trust:
    description: Below 1, the monitor is worse than none.
    expr: 1 / (missed_share * trust_factor)
  break_even_missed_share:
    expr: 1 / trust_factor

alarms:
  monitor_failed:
    when: self_test == "failed"
    priority: high
    message: The drowsiness monitor has failed its self-test
    action: Tell the driver that there will be no warnings, and replace the monitor.
  replace_monitor:
    when: failing_monitor.p_uncovered > monitor_failure_rate * uncovered_share * service_hours
    priority: low
    message: The monitor has outlived its service life, and may have a failure that its self-test cannot find
    action: Test the monitor on the bench, or replace it.

tests:
  - name: the published figures come out
    readings:
      - {time: 0s, self_test: passed}
    expect:
      active: []
      tolerance: 1e-4
      values: {tiredness: 11.0439, gain_with_over_trust: 0.90548, break_even_missed_share: 0.09055,
               no_monitor.hazard_8760h: {min: 0.00615, max: 0.00625}}
  - name: a failed self-test raises the alarm, and the next passed one clears it
    readings:
      - {time: 0h, self_test: passed}
      - {time: 8h, self_test: failed}
      - {time: 16h, self_test: passed}
    expect:
      events:
        - {alarm: monitor_failed, time: 8h}
        - {alarm: monitor_failed, event: cleared, time: 16h}
  - name: passing every self-test does not keep an old monitor trusted
    parameters: {service_hours: 100}
    readings:
      - {time: 0h, every: 8h, until: 120h, self_test: passed}
    expect: {active: [replace_monitor]}
