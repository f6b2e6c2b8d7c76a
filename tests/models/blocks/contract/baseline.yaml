version: 1
name: baseline_contract
signals:
  flow: {range: [0, 50], stale_after: 5m}
  head: {range: [-5, 5], stale_after: 3m}
indicators:
  by_count:
    baseline: {signals: [flow, head, "avg_over(flow, 4m)"], learn_for: 8}
  by_time:
    baseline: {signals: [flow], learn_for: 10m, min_spread: {flow: 0.5}}
  health:
    markov:
      states: [usual, odd]
      transitions:
        - {from: usual, to: odd, rate: 2}
        - {from: odd, to: usual, rate: 2}
      evidence:
        by_count.distance:
          usual: {exponential: {mean: 1}}
          odd: {exponential: {mean: 4}}
alarms:
  odd: {when: by_time.distance > 1.2}
