version: 1
name: ice_structure
description: >-
  A structure under ice load: its reliability level, the tolerable failure probability, the thickness of the ice, and
  the chance that the load passes its design value. Published: the formulas and the worked values of the parameters.
  Assumed: the unit of force, and the alarm levels. The ice force is a signal, because the published formulas for it
  do not reproduce.

parameters:
  strength_holds: 0.99865  # probability
  load_stays_under: 0.95   # probability that the design asks for
  social_factor: 0.5       # 0.005, 0.05, 0.5 or 5
  life: 50                 # years
  people: 50               # at risk
  ice_factor: 0.8
  design_degree_days: 1358.2
  load_mean: 3.106         # MN
  load_sd: 0.466           # MN
  design_load: 4.538       # MN

signals:
  ice_force: {unit: MN, range: [0, 20], out_of_range: clamp, stale_after: 10m}
  degree_days:
    description: Freezing degree-days so far this winter
    unit: degC d
    range: [0, 10000]
    stale_after: 2d
    optional: true

indicators:
  design_reliability:
    expr: strength_holds * load_stays_under
  design_index:
    description: The same in standard deviations
    expr: phi_inv(design_reliability)
  tolerable_failure:
    expr: 1e-5 * social_factor * life / people
  design_thickness:
    unit: m
    expr: 0.034 * ice_factor * sqrt(design_degree_days)
  design_overload:
    exceedance: {load: load_mean, load_spread: load_sd, limit: design_load, shape: probability}
  design_load_holds:
    expr: 1 - design_overload

  thickness:
    unit: m
    expr: 0.034 * ice_factor * sqrt(degree_days)
  overload:
    description: That a load scattered round the present force passes the design value
    exceedance: {load: ice_force, load_spread: load_sd, limit: design_load, shape: probability}
  failure:
    fault_tree:
      top: {series: [strength, load]}
      events: {strength: 1 - strength_holds, load: overload}
  reliability:
    expr: 1 - failure

alarms:
  low_reliability:
    when: reliability < design_reliability
    off_delay: 10m
    priority: high
    message: The reliability under this ice load is below its design level
    action: Start ice management, and prepare to stop work.
  overload:
    when: ice_force >= design_load
    latch: true
    priority: critical
    message: The ice force has reached its design value
    action: Stop work, and inspect the structure.
  thick_ice:
    when: thickness > design_thickness
    priority: low
    message: The ice is probably thicker than the design allows for
    action: Measure the ice.

tests:
  - name: the worked values
    readings:
      - {time: 0s, ice_force: 3.106, degree_days: 1358.2}
    expect:
      events: []
      values: {design_reliability: 0.9487175, tolerable_failure: 5e-6, thickness: 1.0024, design_load_holds: 0.99894}
      tolerance: 5e-5
  - name: three sigma on both sides is less than three together
    parameters: {load_stays_under: 0.99865}
    readings:
      - {time: 0s, ice_force: 1}
    expect: {values: {design_reliability: 0.997302, design_index: 2.782}, tolerance: 2e-4}
  - name: reliability falls before the force reaches its design value
    readings:
      - {time: 0s, ice_force: 3.7}
      - {time: 1m, ice_force: 3.8}
      - {time: 2m, ice_force: 4.6}
    expect:
      events: [{alarm: low_reliability, time: 1m}, {alarm: overload, time: 2m}]
