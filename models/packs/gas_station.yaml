version: 1
name: gas_station
description: >-
  A gas distribution point: the possibilities of overpressure, overheating and an explosive mixture, and a hidden
  leak state. Published: methane's lower explosive limit (4.4% by volume under IEC, 5.0% in the US), and the usual
  alarms at 20% and 40% of it. Assumed: the other limits, every spread, and all rates and laws of the leak filter.

parameters:
  lel: 4.4                 # % by volume
  pressure_limit: 6        # bar at the outlet (assumed)
  temperature_limit: 60    # °C in the room (assumed)
  leak_rate: 1e-3          # an hour, at the pressure limit (assumed)

signals:
  pressure: {unit: bar, range: [0, 100], stale_after: 5m}
  temperature: {unit: degC, range: [-60, 400], stale_after: 5m}
  methane:
    description: By volume. A detector drifts below 0 and saturates in a real leak, so neither is skipped.
    unit: "%"
    range: [0, 100]
    out_of_range: clamp
    stale_after: 5m

indicators:
  overpressure:
    exceedance: {load: pressure, load_spread: 0.3, limit: pressure_limit, limit_spread: 1.2}
  overheat:
    exceedance: {load: temperature, load_spread: 3, limit: temperature_limit, limit_spread: 17}
  explosive:
    description: The spread of the load allows for pockets that the detector does not see
    exceedance: {load: methane, load_spread: 0.2 + methane, limit: lel, limit_spread: 0.6}
  lel_share:
    expr: methane / lel
  gas_seen:
    description: The same, cut off at a detector's noise and at the limit itself
    expr: clip(lel_share, 0.005, 1)

  leak:
    markov:
      time_unit: h
      states:
        tight: {}
        leaking: {class: degraded}
        explosive: {class: hazardous}
      initial: {tight: 0.99, leaking: 0.01}
      transitions:
        - {from: tight, to: leaking, rate: "leak_rate * max(0.1, pressure / pressure_limit) ** 2"}
        - {from: leaking, to: tight, rate: 0.5}
        - {from: leaking, to: explosive, rate: "0.02 * max(0.1, pressure / pressure_limit)"}
        - {from: explosive, to: leaking, rate: 2}
      evidence:
        gas_seen:
          tight: {lognormal: {median: 0.008, sigma: 0.8}}
          leaking: {lognormal: {median: 0.15, sigma: 0.8}}
          explosive: {lognormal: {median: 1, sigma: 0.25}}
      memory: 20s
      horizons: [1h, 24h]

alarms:
  leak:
    when: leak.p_tight < 0.1
    clear: leak.p_tight > 0.5
    off_delay: 1m
    priority: medium
    message: Gas is probably leaking
    action: Send a crew with a portable detector.
  gas_warning:
    when: lel_share >= 0.2
    clear: lel_share < 0.15
    off_delay: 1m
    priority: high
    message: Methane is over 20% of its explosive limit
    action: Start the ventilation, and stop all hot work.
  gas_danger:
    when: lel_share >= 0.4
    clear: lel_share < 0.3
    off_delay: 1m
    priority: critical
    message: Methane is over 40% of its explosive limit
    action: Close the inlet valve, cut the power, and keep people out.
  high_pressure:
    when: overpressure > 0.5
    clear: overpressure < 0.1
    priority: high
    message: The outlet pressure may be over its limit
    action: Check the regulator and the shut-off valve.
  high_temperature:
    when: overheat > 0.5
    clear: overheat < 0.1
    priority: high
    message: The room may be over its temperature limit
    action: Check for fire, and check the heating.

tests:
  - name: a tight station raises nothing
    readings:
      - {time: 0s, every: 10s, until: 1h, pressure: 3, temperature: 15, methane: 0.01}
    expect:
      events: []
      values: {leak.state: tight, overpressure: {max: 1e-6}}
  - name: a small leak is found under the usual alarm levels
    readings:
      - {time: 0s, every: 10s, until: 10m, pressure: 3, temperature: 15, methane: 0.01}
      - {time: 610s, every: 10s, until: 15m, pressure: 3, temperature: 15, methane: 0.4}
    expect: {active: [leak]}
  - name: a saturated detector still alarms, and the alarm outlasts its silence
    readings:
      - {time: 0s, pressure: 3, temperature: 15, methane: 120}
    until: 1h
    expect: {active: [leak, gas_warning, gas_danger, stale]}
  - name: a pressure past the limit is fully possible
    readings:
      - {time: 0s, pressure: 9, temperature: 15, methane: 0}
    expect:
      active: [high_pressure]
      values: {overpressure: 1}
