"""A small model for the tests of the API and the console, and readings for it."""

from urllib.parse import quote

TANK = """
version: 1
name: tank
parameters: {limit: 80}
signals:
  level: {unit: "%", range: [0, 100], stale_after: 1h}
  valve: {states: [open, closed], optional: true}
indicators:
  margin: {expr: limit - level, unit: "%"}
  overflow: {exceedance: {load: level, load_spread: 0, limit: 100, limit_spread: 100, shape: linear}}
  seal:
    markov:
      states: {tight: {}, weeping: {class: degraded}, burst: {class: hazardous, silent: true}}
      initial: {tight: 0.5, weeping: 0.5}
      transitions: [{from: tight, to: weeping, rate: 1e-9}, {from: weeping, to: burst, rate: 1e-9}]
      evidence:
        valve: {tight: {categorical: {open: 0.25, closed: 0.75}}, weeping: {categorical: {open: 0.75, closed: 0.25}}}
      horizons: [1h]
  splash:
    risk_zone:
      sources: {spill: {radius: level, spread: 100}}
      target: {x: 400, radius: 5, spread: 5}
alarms:
  full: {when: level > limit, priority: high, message: The tank is nearly full, action: Close the inlet.}
  brimming: {when: level > 95, priority: critical, message: The tank is about to overflow}
  empty: {when: level < 5, priority: low, message: The tank is empty}
"""

TOKENS = [
    {"name": "olga", "token": "operator-secret", "role": "operator"},
    {"name": "wall", "token": "viewer-secret", "role": "viewer"},
    {"name": "gateway", "token": "sender-secret", "role": "sender"},
]


def reading(asset, level, **more):
    return {"model": "tank", "asset": asset, "level": level, **more}


def encoded(name):
    return quote(name, safe="")


def bearer(role):
    return {"Authorization": f"Bearer {role}-secret"}
