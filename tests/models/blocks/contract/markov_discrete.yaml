version: 1
name: markov_discrete
signals:
  load: {range: [0, 10], stale_after: 2m}
  wear: {range: [0, 10], stale_after: 5m}
indicators:
  health:
    markov:
      time_unit: m
      step: 25s
      states: {sound: {}, worn: {class: degraded}, broken: {class: hazardous}}
      transitions:
        - {from: sound, to: worn, probability: load / 50}
        - {from: worn, to: sound, probability: 0.1}
        - {from: worn, to: broken, probability: 0.05}
        - {from: broken, to: sound, probability: 0.3}
      evidence:
        wear:
          sound: {normal: {mean: 2, sd: 2}}
          worn: {normal: {mean: 5, sd: 2}}
          broken: {normal: {mean: 9, sd: 2}}
      horizons: [10m]
alarms:
  worn: {when: health.p_sound < 0.3}
