version: 1
name: trees
signals:
  a: {range: [0, 1], stale_after: 1m}
  b: {range: [0, 1], stale_after: 3m}
  age: {range: [0, 1000], stale_after: 10m}
  breaker: {states: [open, closed], stale_after: 10m}
indicators:
  risk:
    fault_tree:
      mission_time: age * 1h
      parameters:
        rate: {lognormal: {mean: 1e-3, error_factor: 3}}
      top: {or: [{and: [a, b]}, {and: [open, {not: b}]}, {priority_and: [x, y]}, {atleast: 2, of: [p, q, r]}]}
      events:
        a: a
        b: avg_over(b, 2m)
        open: breaker == "open"
        x: {exponential: {rate: rate}}
        y: {weibull: {shape: 2, scale: 2000}}
        p: {tested: {rate: 1e-4, every: 100, repair_rate: 0.1}}
        q: {gamma: {shape: 2, rate: 1e-4}}
        r: 0.1 * a
      common_cause: [{members: [p, q, r], model: mgl, factors: [0.1, 0.3], exclusive: true}]
      exclusive: [[a, open]]
  possible:
    fault_tree:
      measure: possibility
      top: {or: [{and: [a, b]}, {xor: [a, open]}]}
      events: {a: a, b: b, open: breaker == "open"}
alarms:
  likely: {when: risk > 0.5, clear: risk < 0.3}
  possible: {when: possible > 0.5}
