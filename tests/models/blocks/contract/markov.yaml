version: 1
name: filters
signals:
  x: {range: [0, 10], stale_after: 1m}
  stress: {range: [0, 10], stale_after: 2m}
  lamp: {states: [green, red], stale_after: 90s, resample: 13s}
indicators:
  health:
    markov:
      time_unit: m
      states: {good: {}, bad: {class: degraded}, burning: {class: hazardous}, off: {class: protective, silent: true}}
      initial: {good: 0.9, bad: 0.1}
      transitions:
        - {from: good, to: bad, rate: 0.1 * stress}
        - {from: bad, to: good, rate: 0.3}
        - {from: bad, to: burning, rate: "0.01 * avg_over(stress, 1m)"}
        - {from: burning, to: off, rate: 2}
        - {from: off, to: good, rate: 1}
      evidence:
        x:
          good: {gamma: {shape: 1, rate: 1}}
          bad: {normal: {mean: 5, sd: 2}}
          burning: {lognormal: {mu: 2.2, sigma: 0.2}}
        lamp:
          good: {categorical: {green: 0.7, red: 0.3}}
          bad: {categorical: {green: 0.4, red: 0.6}}
          burning: {categorical: {red: 1}}
      memory: 10s
      horizons: [1m, 1d]
  wear:
    markov:
      states: {new: {}, worn: {class: hazardous}}
      transitions: [{from: new, to: worn, rate: 0.5}]
      evidence:
        x: {new: {normal: {mean: 0.3, sd: 0.01}}, worn: {normal: {mean: 3, sd: 0.5}}}
      floor: 1e-40
alarms:
  unwell: {when: health.p_good < 0.3, clear: health.p_good > 0.6, on_delay: 5s}
  worn: {when: wear.state == "worn"}
