version: 1
name: rod_pump
description: >-
  A sucker-rod pump driven by a crank through a pulley: its stroke rate against the limits, and the lift and speed of
  the rod. Published: the kinematics, at most 15 strokes a minute, and strokes × stroke length at most 54 to 60 m/min.
  Assumed: the crank's radius and its distance from the pulley.

parameters:
  crank_radius: 2          # m (assumed)
  pulley_distance: 5       # m from the crank pin to the pulley, at the bottom of the stroke (assumed)
  stroke_limit: 15         # a minute
  pace_caution: 54         # m/min
  pace_limit: 60           # m/min

signals:
  strokes: {unit: 1/min, range: [0, 60], out_of_range: clamp, stale_after: 5m}
  crank_angle:
    description: From the bottom of the stroke
    unit: deg
    range: [0, 360]
    stale_after: 1m
    optional: true

indicators:
  stroke_length:
    unit: m
    expr: 2 * crank_radius
  allowed_strokes:
    unit: 1/min
    expr: min(stroke_limit, pace_limit / stroke_length)
  pace:
    unit: m/min
    expr: strokes * stroke_length
  too_fast:
    description: Rises from 0 to 1 across the published band
    exceedance: {load: pace, limit: pace_limit, limit_spread: pace_limit - pace_caution, shape: linear}

  along:
    description: From the crank pin to the pulley, along the line of centres
    unit: m
    expr: pulley_distance + crank_radius * (1 - cos(radians(crank_angle)))
  across:
    unit: m
    expr: crank_radius * sin(radians(crank_angle))
  lift:
    unit: m
    expr: hypot(along, across) - pulley_distance
  rod_speed:
    unit: m/s
    expr: 2 * pi * strokes / 60 * crank_radius * sin(radians(crank_angle) + atan(across / along))

alarms:
  near_limit:
    when: too_fast > 0
    on_delay: 1m
    off_delay: 1m
    priority: low
    message: Strokes × stroke length is close to its limit
    action: Do not speed the pump up.
  overspeed:
    when: strokes > stroke_limit or pace > pace_limit
    on_delay: 30s
    off_delay: 1m
    priority: high
    message: The pump runs too fast for its rods
    action: Slow the drive.

tests:
  - name: half a turn lifts the rod by twice the radius, and it then stands still
    readings:
      - {time: 0s, strokes: 10, crank_angle: 180}
    expect: {events: [], values: {lift: 4, rod_speed: {min: -1e-9, max: 1e-9}}}
  - name: a quarter turn
    readings:
      - {time: 0s, strokes: 10, crank_angle: 90}
    expect: {values: {lift: 2.280110, rod_speed: 2.013811}}   # √53 − 5, and (π/3) × 2 × 7/√53
  - name: within the band there is only a caution
    readings:
      - {time: 0s, every: 30s, until: 3m, strokes: 14.25}
    expect: {active: [near_limit], values: {too_fast: 0.5}}
  - name: a short stroke does not excuse too many of them
    parameters: {crank_radius: 1}
    readings:
      - {time: 0s, every: 30s, until: 3m, strokes: 16}
    expect: {events: [{alarm: overspeed, time: 30s}]}
  - name: a long stroke is too fast at fewer
    parameters: {crank_radius: 3}
    readings:
      - {time: 0s, every: 30s, until: 3m, strokes: 11}
    expect: {active: [near_limit, overspeed], values: {allowed_strokes: 10}}
