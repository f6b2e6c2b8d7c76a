version: 1
name: exceedances
signals:
  load: {range: [0, 10], stale_after: 1m}
  limit: {range: [0, 10], stale_after: 3m}
indicators:
  gaussian: {exceedance: {load: load, load_spread: 1, limit: limit, limit_spread: 2}}
  linear: {exceedance: {load: load, limit: limit, shape: linear}}
  chance: {exceedance: {load: load, load_spread: 0.1 * load, limit: 5, limit_spread: 1, shape: probability}}
alarms:
  over: {when: gaussian > 0.5, clear: gaussian < 0.1}
