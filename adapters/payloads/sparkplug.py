"""Sparkplug B sessions: births, aliases, sequence numbers, deaths and rebirths."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from adapters.payloads import metrics
from adapters.payloads.messages import Publish, Refusal, RefusedError
from adapters.payloads.protobuf import Message
from models.errors import excerpt
from models.times import NEVER, SECOND

NAMESPACE = "spBv1.0"
MAX_NODES = 100_000
MAX_METRICS = 2_000_000
#: A node that ignores requests, or whose births are themselves out of sequence, is asked no faster than this.
REBIRTH_PAUSE = 5 * SECOND

_NODE_KINDS = ("NBIRTH", "NDATA", "NDEATH")
_DEVICE_KINDS = ("DBIRTH", "DDATA", "DDEATH")


class Address(NamedTuple):
    """Where a message came from. The node's own metrics have the device ""."""

    group: str
    kind: str
    node: str
    device: str = ""


def address_of(topic: str) -> Address | None:
    """None for commands, host states and whatever else carries no readings."""
    _, *levels = topic.split("/")
    if (len(levels) == 3 and levels[1] in _NODE_KINDS) or (len(levels) == 4 and levels[1] in _DEVICE_KINDS):
        return Address(*levels)
    return None


@dataclass(slots=True)
class Update:
    """What one message says."""

    records: list[dict[str, Any]] = field(default_factory=list)
    #: Each device that is gone with its metrics' names, or with None if its birth was never seen.
    dead: dict[str, list[str] | None] = field(default_factory=dict)
    refusals: list[Refusal] = field(default_factory=list)
    requests: list[Publish] = field(default_factory=list)


@dataclass(slots=True)
class _Birth:
    aliases: dict[int, str] = field(default_factory=dict)
    #: The datatype and unit of each metric, which data messages leave out.
    types: dict[str, tuple[int | None, object]] = field(default_factory=dict)


@dataclass(slots=True)
class _Node:
    births: dict[str, _Birth] = field(default_factory=dict)
    bd_seq: object = None
    seq: int | None = None
    needs_rebirth: bool = False
    asked: int = NEVER
    answered: bool = True


class Sessions:
    """What is known of each edge node."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, str], _Node] = {}
        self._metrics = 0

    def ask_all(self, also: set[tuple[str, str]], now: int) -> list[Publish]:
        """Rebirth requests after a break in listening, in which any change or death may have been missed."""
        return [_rebirth(group, node, now) for group, node in sorted(also | self._nodes.keys())]

    def receive(self, address: Address, data: bytes, now: int) -> Update:
        payload = Message(bytes(data))
        if metrics.BODY in payload.blobs and metrics.METRICS not in payload.blobs:
            raise RefusedError("malformed", "the payload is compressed. Turn that off at the edge node.")
        node, update = self._node(address), Update()
        if address.kind == "NDEATH":
            self._node_death(node, payload, update)
        else:
            self._follow(node, address, payload, update)
        may_ask = now - node.asked >= REBIRTH_PAUSE or (node.answered and address.kind.endswith("DATA"))
        if node.needs_rebirth and may_ask:
            node.asked, node.answered = now, False
            update.requests.append(_rebirth(address.group, address.node, now))
        return update

    def _node(self, address: Address) -> _Node:
        key = address.group, address.node
        if key not in self._nodes:
            if len(self._nodes) >= MAX_NODES:
                raise RefusedError("oversized", f"there are more than {MAX_NODES:,} edge nodes.")
            self._nodes[key] = _Node()
        return self._nodes[key]

    def _follow(self, node: _Node, address: Address, payload: Message, update: Update) -> None:
        seq = payload.numbers.get(metrics.SEQ)
        if address.kind == "NBIRTH":
            bd_seq = _bd_seq(payload)
            if bd_seq != node.bd_seq and "" in node.births:
                # A new session whose forerunner's death was missed: devices are gone until born again.
                update.dead = {device: self._forget(node, device) for device in list(node.births) if device}
            node.bd_seq, node.needs_rebirth, node.answered = bd_seq, False, True
        elif node.seq is not None and seq is not None and seq != (node.seq + 1) % 256:
            node.needs_rebirth = True
            detail = f"seq {seq} follows {node.seq}, so messages were lost. Asking for a rebirth."
            update.refusals.append(Refusal("sequence_gap", detail))
        node.seq = seq
        if address.kind.endswith("BIRTH"):
            self._birth(node, address.device, payload, update)
        if "" not in node.births or (address.kind == "DDATA" and address.device not in node.births):
            node.needs_rebirth = True
        if address.kind == "DDEATH":
            update.dead[address.device] = self._forget(node, address.device)
        else:
            _read_metrics(node, address, payload, update)

    def _birth(self, node: _Node, device: str, payload: Message, update: Update) -> None:
        birth = _Birth()
        for metric in payload.messages(metrics.METRICS):
            name = metric.text(metrics.NAME) or ""
            if metrics.ALIAS in metric.numbers:
                birth.aliases[metric.numbers[metrics.ALIAS]] = name
            for path, member in metrics.flatten(name, metric):
                unit = metrics.properties_of(member).get("engUnit")
                birth.types[path] = member.numbers.get(metrics.DATATYPE), unit
        if dropped := [name for name in self._forget(node, device) or () if name not in birth.types]:
            update.dead[device] = dropped
        if self._metrics + len(birth.types) + 1 > MAX_METRICS:
            raise RefusedError("oversized", f"the births name more than {MAX_METRICS:,} metrics.")
        self._metrics += len(birth.types) + 1
        node.births[device] = birth

    def _node_death(self, node: _Node, payload: Message, update: Update) -> None:
        bd_seq = _bd_seq(payload)
        if "" not in node.births:
            # With no birth to compare it to it is believed; if the node lives, its rebirth mends that.
            node.needs_rebirth = True
        elif None not in (bd_seq, node.bd_seq) and bd_seq != node.bd_seq:
            detail = f"this death has bdSeq {excerpt(bd_seq)} and the birth {excerpt(node.bd_seq)}."
            update.refusals.append(Refusal("old_death", detail))
            return
        update.dead = {device: self._forget(node, device) for device in {"", *node.births}}
        node.seq = None

    def _forget(self, node: _Node, device: str) -> list[str] | None:
        birth = node.births.pop(device, None)
        if birth is None:
            return None
        self._metrics -= len(birth.types) + 1
        return list(birth.types)


def _rebirth(group: str, node: str, now: int) -> Publish:
    return Publish(f"{NAMESPACE}/{group}/NCMD/{node}", metrics.rebirth_request(now))


def _bd_seq(payload: Message) -> object:
    named = (metric for metric in payload.messages(metrics.METRICS) if metric.text(metrics.NAME) == "bdSeq")
    return next((metrics.value_of(metric, None) for metric in named), None)


def _read_metrics(node: _Node, address: Address, payload: Message, update: Update) -> None:
    birth = node.births.get(address.device) or _Birth()
    sent = payload.numbers.get(metrics.TIMESTAMP)
    nameless = 0
    for metric in payload.messages(metrics.METRICS):
        name = metric.text(metrics.NAME) or birth.aliases.get(metric.numbers.get(metrics.ALIAS, -1))
        if not name:
            nameless += 1
            continue
        for path, member in metrics.flatten(name, metric):
            datatype, unit = birth.types.get(path, (None, None))
            time = member.numbers.get(metrics.METRIC_TIME) or metric.numbers.get(metrics.METRIC_TIME) or sent
            if address.kind.endswith("BIRTH") and not metric.numbers.get(metrics.HISTORICAL):
                # A birth vouches for the value now. At the time of its last change it would be a duplicate.
                time = sent or time
            update.records.append({
                "name": path,
                "value": metrics.value_of(member, member.numbers.get(metrics.DATATYPE) or datatype),
                "timestamp": time,
                "quality": metrics.properties_of(member).get("Quality"),
                "unit": unit,
            })  # fmt: skip
    if nameless:
        node.needs_rebirth = True
        detail = f"{nameless} of its aliases are in no birth seen so far. Asking for a rebirth."
        update.refusals.append(Refusal("no_birth", detail))
