version: 1
name: hidden_failure
description: >-
  A unit whose checker misses some failures, which then stay hidden until they are found. The times and the
  missed share are those of the published example. The checker's own failures, the sensors' error rates and
  the alarm limit are assumed.

parameters:
  run_hours: 100        # between failures
  repair_hours: 8
  missed_share: 0.3     # of failures; 0 is a perfect checker
  finding_hours: 48     # until a hidden failure is found
  checker_hours: 2000   # assumed: between failures of the checker itself
  false_report: 1e-3    # assumed: of the checker and of a proof test
  doubt_limit: 0.1      # assumed

signals:
  checker: {states: [pass, fail], stale_after: 2h}
  proof_test: {states: [passed, failed], optional: true, stale_after: 1d}

indicators:
  checked_unit:
    markov:
      time_unit: h
      states:
        working: {}
        in_repair: {class: protective}
        hidden: {class: hazardous}
      initial: {working: 1}
      transitions:
        - {from: working, to: in_repair, rate: (1 - missed_share) / run_hours}
        - {from: working, to: hidden, rate: missed_share / run_hours}
        - {from: hidden, to: in_repair, rate: 1 / finding_hours}
        - {from: in_repair, to: working, rate: 1 / repair_hours}
      evidence:
        checker:
          working: &quiet {categorical: {pass: 1 - false_report, fail: false_report}}
          in_repair: &loud {categorical: {pass: false_report, fail: 1 - false_report}}
          hidden: *quiet
        proof_test:
          working: &sound {categorical: {passed: 1 - false_report, failed: false_report}}
          in_repair: &broken {categorical: {passed: false_report, failed: 1 - false_report}}
          hidden: *broken
      horizons: [24h]

  with_failing_checker:
    description: Once the checker has failed every failure is hidden. The next repair mends both.
    markov:
      time_unit: h
      states:
        working: {}
        unchecked: {class: degraded}
        in_repair: {class: protective}
        hidden: {class: hazardous}
      initial: {working: 1}
      transitions:
        - {from: working, to: in_repair, rate: (1 - missed_share) / run_hours}
        - {from: working, to: hidden, rate: missed_share / run_hours}
        - {from: working, to: unchecked, rate: 1 / checker_hours}
        - {from: unchecked, to: hidden, rate: 1 / run_hours}
        - {from: hidden, to: in_repair, rate: 1 / finding_hours}
        - {from: in_repair, to: working, rate: 1 / repair_hours}
      evidence:
        checker: {working: *quiet, unchecked: *quiet, in_repair: *loud, hidden: *quiet}
        proof_test: {working: *sound, unchecked: *sound, in_repair: *broken, hidden: *broken}
      horizons: [24h]

  availability_with_perfect_checker:
    expr: run_hours / (run_hours + repair_hours)

alarms:
  failed:
    when: checker == "fail"
    priority: high
    message: The checker has found a failure
    action: Repair the unit.
  proof_test_due:
    when: with_failing_checker.p_hidden > doubt_limit
    clear: with_failing_checker.p_hidden < doubt_limit / 2
    priority: medium
    message: The unit may have failed without the checker noticing
    action: Run a proof test, and repair the unit if it fails.

tests:
  - name: while the checker says pass, doubt grows until a proof test is due
    readings:
      - {time: 0h, every: 1h, until: 72h, checker: pass}
    expect: {active: [proof_test_due]}
  - name: a passed proof test removes the doubt
    readings:
      - {time: 0h, every: 1h, until: 72h, checker: pass}
      - {time: 73h, checker: pass, proof_test: passed}
    expect:
      active: []
      values: {checked_unit.p_hidden: {max: 0.001}}
  - name: a perfect checker hides nothing
    parameters: {missed_share: 0}
    readings:
      - {time: 0h, every: 1h, until: 72h, checker: pass}
    expect:
      values: {checked_unit.p_hidden: 0, availability_with_perfect_checker: 0.925926}
