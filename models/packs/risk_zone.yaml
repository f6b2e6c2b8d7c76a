version: 1
name: risk_zone
description: >-
  A source whose effect reaches some way, and a target at a distance from it: the possibility that the target is hit,
  with a map of the zones. Published: the method, and the worked case (800 m apart, radii 55 ± 807 m and 25 ± 60 m).
  Assumed: the damage, and the alarm levels.

parameters:
  reach: 55                # m
  reach_spread: 807        # m
  target_radius: 25        # m
  target_spread: 60        # m
  planned_distance: 800    # m
  damage: 1e6              # if the target is hit, in any unit of loss (assumed)

signals:
  distance: {unit: m, range: [0, 1e6], stale_after: 5m}

indicators:
  planned:
    description: At the planned distance
    risk_zone:
      length_unit: m
      sources:
        source: {radius: reach, spread: reach_spread}
      target: {x: planned_distance, radius: target_radius, spread: target_spread}
  hit:
    description: At the distance that the target reports
    risk_zone:
      length_unit: m
      sources:
        source: {radius: reach, spread: reach_spread}
      target: {x: distance, radius: target_radius, spread: target_spread}
  planned_risk:
    expr: planned * damage
  risk:
    description: The integral risk
    expr: hit * damage

alarms:
  outer_zone:
    when: hit > 0
    off_delay: 1m
    priority: low
    message: The target is within the source's possible reach
    action: Stay no longer than the work needs.
  inner_zone:
    when: hit > 0.5
    clear: hit < 0.45
    priority: high
    message: The target is in the inner zone
    action: Move away from the source.

tests:
  - name: the worked case
    readings:
      - {time: 0s, distance: 800}
    expect: {active: [outer_zone], values: {hit: 0.16955, planned: 0.16955, risk: 169550}, tolerance: 1e-5}
  - name: a target that comes closer passes through both zones
    readings:
      - {time: 0s, distance: 950}
      - {time: 1m, distance: 940}
      - {time: 2m, distance: 510}
      - {time: 3m, distance: 10}
    expect:
      events: [{alarm: outer_zone, time: 1m}, {alarm: inner_zone, time: 2m}]
      values: {hit: 1}
