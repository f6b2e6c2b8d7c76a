version: 1
name: markov_semi
signals:
  load: {range: [0, 10], stale_after: 2m}
  wear: {range: [0, 10], stale_after: 5m}
indicators:
  health:
    markov:
      time_unit: m
      states:
        sound: {}
        worn: {class: degraded}
        stopped: {class: protective, sojourn: {erlang: {shape: 2, mean: 3}}}
        broken: {class: hazardous, silent: true}
      transitions:
        - {from: sound, to: worn, after: {weibull: {shape: 1.5, scale: 50 / (1 + load)}}}
        - {from: sound, to: broken, rate: 1e-3}
        - {from: worn, to: stopped, probability: 1 - load / 20, after: {erlang: {shape: 2, rate: 1}}}
        - {from: worn, to: broken, probability: load / 20, after: {exponential: {mean: 9}}}
        - {from: stopped, to: sound, probability: 0.9}
        - {from: stopped, to: worn, probability: 0.1}
      evidence:
        wear:
          sound: {normal: {mean: 2, sd: 2}}
          worn: {normal: {mean: 5, sd: 2}}
          stopped: {normal: {mean: 9, sd: 2}}
      horizons: [10m]
alarms:
  worn: {when: health.p_sound < 0.3}
