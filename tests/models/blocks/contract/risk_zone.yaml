version: 1
name: zones
signals:
  east: {range: [0, 100], stale_after: 1m}
  fill: {range: [0, 10], stale_after: 3m}
indicators:
  hit:
    risk_zone:
      sources:
        tank: {radius: 3 * fill, spread: 20}
        pipe: {x: 80, y: 10, radius: 15, spread: 10}
      target: {x: east, radius: 1, spread: 1}
alarms:
  near: {when: hit > 0.5}
