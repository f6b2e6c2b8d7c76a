version: 1
name: derailment
description: >-
  The probability that a freight train, if it derails, fouls the adjacent track. It is averaged over the unit that
  derails first. Published: the regression, and the worked case (5,400 t, 70 wagons, 2 locomotives, 60 km/h).
  Assumed: the alarm level. It says nothing of how likely a derailment is.

parameters:
  weight: 5400             # t
  wagons: 70
  locomotives: 2
  planned_speed: 60        # km/h
  fouling_limit: 0.85      # (assumed)

signals:
  speed: {unit: km/h, range: [0, 200], stale_after: 2m}

indicators:
  load:
    description: The share of the wagons' capacity in use
    expr: weight / (69 * wagons) - 1 / 3
  # i counts the units from the first that derails to the tail. Powers stand for exp(a·ln x), and allow a standstill.
  planned:
    description: At the planned speed
    expr: >-
      mean_of(i, 1, wagons + locomotives,
        phi(-2.43 + 1.87 * load + 0.19 * (1 + exp(-6.04 + 1.01 * load) * planned_speed ** 0.68 * i ** 1.48)))
  fouling:
    description: At the present speed
    expr: >-
      mean_of(i, 1, wagons + locomotives,
        phi(-2.43 + 1.87 * load + 0.19 * (1 + exp(-6.04 + 1.01 * load) * speed ** 0.68 * i ** 1.48)))

alarms:
  fouling:
    when: fouling > fouling_limit
    clear: fouling < fouling_limit - 0.01
    on_delay: 10s
    priority: medium
    message: At this speed a derailment would very probably foul the adjacent track
    action: Slow down before meeting another train.

tests:
  - name: the worked case
    readings:
      - {time: 0s, speed: 60}
    expect: {events: [], values: {fouling: 0.822015, planned: 0.822015}}
  - name: a faster train alarms until it slows down
    readings:
      - {time: 0s, speed: 110}
      - {time: 1m, speed: 40}
    expect:
      events: [{alarm: fouling, time: 10s}, {alarm: fouling, event: cleared, time: 1m}]
  - name: a train at a standstill is not unknown
    readings:
      - {time: 0s, speed: 0}
    expect: {values: {fouling: {min: 0.21, max: 0.23}}}   # Φ(−2.24 + 1.87 × 0.7847)
