version: 1
name: expressions
parameters: {level: 5, wait: 12s}
signals:
  x: {range: [0, 10], stale_after: 1m}
  y: {range: [0, 10], stale_after: 100s, stuck_after: 2s, out_of_range: clamp}
  slow: {range: [0, 10], stale_after: 90s, resample: 7s}
  mode: {states: [run, stop], stale_after: 2m, optional: true, resample: 21s}
indicators:
  average: {expr: "avg_over(x, 40s)"}
  lowest: {expr: "min_over(x + y, 3m)"}
  highest: {expr: "max_over(slow, 20s)"}
  spread: {expr: "std_over(x, 2m)"}
  trend: {expr: "slope_over(average, 2m)"}
  share: {expr: "share_over(x > level, 100s)"}
  rises: {expr: "count_over(mode == 'run', 5m)"}
  lasted: {expr: held(x < level)}
  total: {expr: integral(x)}
  remembered: {expr: last(mode)}
  band: {expr: "'high' if x > level else 'low'"}
alarms:
  high: {when: x > 0.5, clear: x < 0.3, on_delay: wait, off_delay: 3s}
  both: {when: "band == 'high' and y > 2", suppress_when: "mode == 'stop'"}
  patient: {when: slow > 0.2 or share > 0.6, on_delay: 100s}
  latched: {when: lowest > 3, latch: true}
  gone: {when: not known(x), on_delay: 20s}
