version: 1
name: rules
signals:
  heat: {range: [0, 10], stale_after: 1m}
  load: {range: [0, 10], stale_after: 3m}
indicators:
  mamdani:
    fuzzy:
      inputs:
        heat: {low: [0, 0, 4], high: [6, 10, 10]}
        load: {value: "avg_over(load, 2m)", terms: {high: {ramp: [2, 8]}}}
      outputs:
        risk: {range: [0, 1], terms: {low: [0, 0, 0.6], high: [0.4, 1, 1]}}
        shifted: {range: [0, 20], defuzzifier: bisector, terms: {near: {gaussian: [load, 2]}}}
      rules:
        - if heat is low then risk is low
        - if heat is very high or load is high then risk is high and shifted is near
  remembering:
    fuzzy:
      inputs:
        heat: {low: [0, 0, 2], high: [8, 10, 10]}
      outputs:
        level: {lock_previous: true, default: 0, terms: {calm: 1, rising: heat + load}}
      rules:
        - if heat is low then level is calm
        - if heat is high then level is rising
alarms:
  risky: {when: mamdani.risk > 0.6}
  level: {when: remembering.level > 9}
