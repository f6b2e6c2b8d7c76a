"""What the daemon publishes, all of it retained: alarms at once, states throttled, and a heartbeat."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from adapters.mqtt.endpoint import BrokerError, Endpoint, pauses
from adapters.mqtt.publisher import Publisher, connect
from models.arrays import Codes
from models.model import Model
from models.names import to_level
from models.records import Event
from models.times import format_time
from monitor.core import views
from monitor.core.core import Changes, Core
from monitor.delivery.clock import now
from monitor.service import Link, Outlet, Unavailable

log = logging.getLogger("hazmon")

HEARTBEAT_SECONDS = 5.0
_EVENTS_AT_ONCE, _STATES_AT_ONCE, _ERASED_AT_ONCE = 100, 10, 100
#: States take at most this share of the time, so with many assets each is published less often.
_STATE_SHARE = 0.08
_SECONDS_A_PUBLISH = 1e-4
#: Of assets whose retained messages wait to be erased while the broker is away.
_MOST_REMOVED = 100_000
_CURSOR = "mqtt.cursor"


class _Removed(NamedTuple):
    asset: str
    model: Model
    after_event: int


class Topics:
    def __init__(self, core: Core, outlet: Outlet, fresh_sessions: Callable[[], int]) -> None:
        self.state_every = 1.0
        self._core, self._outlet, self._fresh_sessions = core, outlet, fresh_sessions
        recalled = outlet.recall(_CURSOR)
        self.cursor: int = outlet.last_event_id if recalled is None else recalled
        outlet.remember(_CURSOR, self.cursor)
        self._fault = "not connected yet"
        self._nats = False
        self._sessions_seen = 0
        self._touched: dict[str, None] = {}
        self._removed: deque[_Removed] = deque(maxlen=_MOST_REMOVED)
        self._statuses: dict[str, Codes] = {}
        self._news = asyncio.Event()
        self._moved = asyncio.Event()

    def links(self) -> dict[str, Link]:
        return {"mqtt_out": Link(not self._fault, self._outlet.last_event_id - self.cursor, self._fault)}

    def notice(self, changes: Changes) -> None:
        if changes.touched or changes.removed:
            self._touched |= dict.fromkeys(changes.touched)
            for asset, model in changes.removed.items():
                self._touched.pop(asset, None)
                self._removed.append(_Removed(asset, model, self._core.board.last_event_id))
            self._news.set()

    async def run(self, broker: Callable[[], Endpoint], client_id: str) -> None:
        waits = pauses()
        while True:
            endpoint = broker()
            self._moved.clear()
            try:
                async with connect(endpoint, client_id) as publisher, asyncio.TaskGroup() as tasks:
                    self._fault, self._nats, waits = "", endpoint.nats, pauses()
                    tasks.create_task(publisher.watch())
                    tasks.create_task(self._end_when_moved())
                    for job in (self._alarms, self._states, self._heartbeat):
                        tasks.create_task(job(publisher))
            except* (BrokerError, Unavailable) as failures:
                self._fault = f"{endpoint}: {_first(failures)}"
                log.debug("Cannot publish to %s", self._fault)
            await asyncio.sleep(next(waits))

    def reconnect(self) -> None:
        self._moved.set()

    async def _end_when_moved(self) -> None:
        await self._moved.wait()
        raise BrokerError("the broker's settings were changed")

    async def drain(self) -> None:
        """Wait until the alarms are out, if the broker is there to take them."""
        while not self._fault and self.cursor < self._outlet.last_event_id:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def _topic(self, kind: str, *names: str) -> str:
        return "/".join(["hazmon", kind, *(to_level(name, nats=self._nats) for name in names)])

    async def _publish_events(self, publisher: Publisher, events: Iterable[Event]) -> None:
        messages = [(self._topic("alarm", e.asset, e.alarm), _json(e.as_json())) for e in events if e.alarm]
        await publisher.retain(messages, qos=1)

    async def _alarms(self, publisher: Publisher) -> None:
        while True:
            if (sessions := self._fresh_sessions()) != self._sessions_seen:
                await self._restore_retained(publisher)
                self._sessions_seen = sessions
            newest = self._outlet.last_event_id
            events = await self._outlet.events(self.cursor, _EVENTS_AT_ONCE)
            await self._publish_events(publisher, events)
            if (reached := events[-1].id if events else newest) != self.cursor:
                self._outlet.remember(_CURSOR, reached)
                self.cursor = reached
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._outlet.wait_for_events(self.cursor)

    async def _restore_retained(self, publisher: Publisher) -> None:
        """A broker that has forgotten our session has forgotten the standing alarms too."""
        for event_id in sorted(alarm.last_event_id for alarm in await self._outlet.alarms()):
            if event_id <= self.cursor:
                await self._publish_events(
                    publisher, await self._outlet.events(event_id - 1, before=event_id + 1)
                )

    async def _heartbeat(self, publisher: Publisher) -> None:
        while True:
            beat = {"time": format_time(now()), "ready": not self._outlet.health().problems}
            await publisher.retain([("hazmon/heartbeat", _json(beat))], qos=0)
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def _states(self, publisher: Publisher) -> None:
        self._statuses = {}
        while True:
            started = time.monotonic()
            self._news.clear()
            self._notice_ageing()
            await self._erase_removed(publisher)
            assets, self._touched = list(self._touched), {}
            for start in range(0, len(assets), _STATES_AT_ONCE):
                begun = time.thread_time()
                await _sparingly(
                    publisher, self._state_messages(assets[start : start + _STATES_AT_ONCE]), begun
                )
            if assets:
                await asyncio.sleep(started + self.state_every - time.monotonic())
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await self._news.wait()

    def _notice_ageing(self) -> None:
        """Data that stops being fresh changes a status with no step of the engine."""
        for model, engine in self._core.engines.by_model.items():
            statuses, before = engine.statuses(now()), self._statuses.get(model, np.empty(0, np.int8))
            shared = min(len(statuses), len(before))
            changed = [
                *np.flatnonzero(statuses[:shared] != before[:shared]).tolist(),
                *range(shared, len(statuses)),
            ]
            self._touched |= dict.fromkeys(engine.names[slot] for slot in changed)
            self._statuses[model] = statuses

    def _state_messages(self, assets: list[str]) -> list[tuple[str, bytes]]:
        engines, by_model = self._core.engines.by_model, defaultdict(list)
        for asset in assets:
            if (model := self._core.roster.model_of.get(asset)) and asset in engines[model]:
                by_model[model].append(asset)
        states = (
            state for model, own in by_model.items() for state in views.summaries(engines[model], own, now())
        )
        return [(self._topic("state", state["asset"]), _json(state)) for state in states]

    async def _erase_removed(self, publisher: Publisher) -> None:
        for _ in range(_ERASED_AT_ONCE):
            # Only after the asset's last events, which would be retained in turn.
            if not self._removed or self._removed[0].after_event > self.cursor:
                return
            asset, model, _ = self._removed.popleft()
            if asset not in self._core.roster.model_of:
                topics = [
                    self._topic("state", asset),
                    *(self._topic("alarm", asset, name) for name in model.alarms),
                ]
                await _sparingly(publisher, [(topic, b"") for topic in topics], time.thread_time())


async def _sparingly(publisher: Publisher, messages: list[tuple[str, bytes]], begun: float) -> None:
    """Publish, then rest in proportion to the processor time that these have taken since `begun`."""
    # The client's own work is spread over the loop and cannot be timed, so it is reckoned.
    cost = time.thread_time() - begun + len(messages) * _SECONDS_A_PUBLISH
    await publisher.retain(messages, qos=0)
    await asyncio.sleep(cost / _STATE_SHARE)


def _json(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")


def _first(failures: BaseException) -> BaseException:
    return _first(failures.exceptions[0]) if isinstance(failures, BaseExceptionGroup) else failures
