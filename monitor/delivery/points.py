"""What hazmon writes to InfluxDB, as lines."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import isfinite

from prometheus_client import CollectorRegistry

from adapters.influxdb import escape, line, tag_set
from models.arrays import Floats, Ints
from models.model import Model
from models.records import Event
from monitor.core.life_cycle import Alarm
from monitor.delivery.routing import detail
from monitor.engine.result import Result

SIGNALS, VALUES, EVENTS, ALARMS = "hazmon_signals", "hazmon_values", "hazmon_events", "hazmon_alarm_active"
ROWS_A_PIECE = 200

Labels = Callable[[str], Mapping[str, str]]


def _tags(labels: Mapping[str, str], **own: str) -> dict[str, str]:
    # InfluxDB refuses a tag called `time` or one that starts with an underscore, and the point with it.
    return {f"label_{k}" if k == "time" or k[:1] == "_" else k: v for k, v in labels.items()} | own


def of_step(model: Model, result: Result, labels: Labels) -> Iterator[list[str]]:
    """Two points for each reading, in pieces that are made only when asked for."""
    # Now, because the engine's list of names changes when assets are removed.
    assets = [result.names[slot] for slot in result.asset.tolist()]
    groups = {
        measurement: {escape(name) + "=": result.values[name] for name in names}
        for measurement, names in ((SIGNALS, model.signals), (VALUES, model.outputs))
    }
    return _pieces(model.name, assets, result.time, groups, labels)


def _pieces(
    model: str, assets: list[str], times: Ints, groups: dict[str, dict[str, Floats]], labels: Labels
) -> Iterator[list[str]]:
    for start in range(0, len(assets), ROWS_A_PIECE):
        rows = slice(start, start + ROWS_A_PIECE)
        tags = {asset: tag_set(_tags(labels(asset), model=model, asset=asset)) for asset in set(assets[rows])}
        lines = []
        for measurement, columns in groups.items():
            cells = [
                [f"{key}{value!r}" if isfinite(value) else "" for value in column[rows].tolist()]
                for key, column in columns.items()
            ]
            for asset, time, *row in zip(assets[rows], times[rows].tolist(), *cells, strict=True):
                if fields := ",".join(filter(None, row)):
                    lines.append(f"{measurement}{tags[asset]} {fields} {time * 1000}\n")
        yield lines


def of_event(event: Event, labels: Mapping[str, str]) -> str:
    tags = _tags(labels, model=detail(event, "model", ""), asset=event.asset, alarm=event.alarm)
    fields: dict[str, float | str] = {"id": event.id, "active": bool(detail(event, "active"))}
    texts = {
        "message": event.message,
        "action": event.action,
        "why": json.dumps(event.why) if event.why else "",
    }
    texts |= {key: detail(event, key) for key in ("state", "user", "note")}
    fields |= {key: str(text) for key, text in texts.items() if text}
    return line(EVENTS, tags | {"event": event.event, "priority": event.priority}, fields, event.time)


def of_health(registry: CollectorRegistry, alarms: Sequence[Alarm], now: int) -> Iterator[list[str]]:
    """hazmon's own metrics under their Prometheus names, and the alarms that are active."""
    yield [
        line(sample.name, sample.labels, {"value": sample.value}, now)
        for family in registry.collect()
        for sample in family.samples
        if sample.name != "hazmon_events_total"  # the events themselves are there
    ]
    active = [alarm for alarm in alarms if alarm.active]
    for start in range(0, len(active), ROWS_A_PIECE):
        yield [
            line(
                ALARMS,
                {"model": a.model, "asset": a.asset, "alarm": a.alarm, "priority": a.priority},
                {"value": 1},
                now,
            )
            for a in active[start : start + ROWS_A_PIECE]
        ]
