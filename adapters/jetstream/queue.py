"""A durable consumer that gives its messages in order, and again in order until they are acknowledged."""

import contextlib
import itertools
import os
from collections.abc import AsyncIterator
from typing import NamedTuple

from nats.aio.msg import Msg
from pydantic_core import to_json

from adapters.jetstream.connection import PATIENCE, NatsError, status_of
from adapters.jetstream.mqtt import is_assured
from adapters.jetstream.stream import Stream

BATCH = 2000
_WAIT = 0.5
_NANOSECONDS = 10**9
_NO_CONSUMER = 10014
#: The statuses with which a pull ends in the ordinary way: nothing more, time is up, and enough bytes.
_ENDINGS = ("404", "408", "409")


class Queued(NamedTuple):
    sequence: int
    time: int
    subject: str
    data: bytes
    #: Whether an MQTT client sent it at QoS 1 or 2.
    assured: bool


class Queue:
    """For one reader at a time. After a NatsError it is spent, and must be opened again."""

    def __init__(self, stream: Stream, name: str, lane: str, identity: str, delivered: int) -> None:
        #: Changes when the consumer is made anew, as with its stream, whose numbers then start again.
        self.identity = identity
        #: Messages that the last `take` left behind.
        self.waiting = 0
        self._stream, self._lane, self._delivered = stream, lane, delivered
        self._subject = f"$JS.API.CONSUMER.MSG.NEXT.{stream.name}.{name}"
        self._receipt = ""

    async def take(self) -> list[Queued]:
        """Whatever is there or, failing that, comes within a moment."""
        connection = self._stream.connection
        limits = {"batch": BATCH, "max_bytes": 4 * connection.largest}
        count = itertools.count(1)
        replies = await connection.request(
            self._subject,
            to_json(limits | {"no_wait": True, "expires": int(_WAIT * _NANOSECONDS)}),
            is_last=lambda reply: next(count) == BATCH or not reply.reply,
            timeout=_WAIT + PATIENCE,
            lane=self._lane,
        )
        if not replies[-1].reply and (status := status_of(replies[-1])) not in _ENDINGS:
            raise NatsError(f"{self._stream.name} cannot be read (status {status})")
        self.waiting = 0
        return [self._queued(reply) for reply in replies if reply.reply]

    def _queued(self, reply: Msg) -> Queued:
        tokens = reply.reply.split(".")
        # The newer form of this address has the domain and the account after `$JS.ACK`.
        sequence, delivered, nanos, waiting = map(int, tokens[5:9] if len(tokens) == 9 else tokens[7:11])
        if delivered != self._delivered + 1:
            raise NatsError(f"a part of {self._stream.name} went to another reader, or was lost on the way")
        self._delivered, self._receipt, self.waiting = delivered, reply.reply, waiting
        return Queued(sequence, nanos // 1000, reply.subject, reply.data, is_assured(reply.headers))

    async def acknowledge(self) -> None:
        """All that has been taken."""
        await self._stream.connection.send(self._receipt, b"")


@contextlib.asynccontextmanager
async def open_queue(stream: Stream, name: str, subjects: str = "") -> AsyncIterator[Queue]:
    """Starts at the first unacknowledged message. Left alone, that would come again behind newer ones.

    There is one filter only: with several, the server looks through all stored subjects for each message.
    """
    try:
        found = (await stream.call("CONSUMER.INFO", consumer=name))["config"]
    except NatsError as error:
        if error.code != _NO_CONSUMER:
            raise
        found = {}
    identity = found.get("metadata", {}).get("identity") or os.urandom(6).hex()
    if not found or found.get("filter_subject", "") != subjects:
        config = {
            "durable_name": name,
            "filter_subject": subjects,
            "ack_policy": "all",
            "ack_wait": 3600 * _NANOSECONDS,
            "max_ack_pending": 10 * BATCH,
            "metadata": {"identity": identity},
        }
        request = {"stream_name": stream.name, "config": config, "action": "update" if found else "create"}
        await stream.call("CONSUMER.CREATE", request, name)
    reset = await stream.call("CONSUMER.RESET", consumer=name)
    async with stream.connection.lane() as lane:
        yield Queue(stream, name, lane, identity, reset["delivered"]["consumer_seq"])
