"""Publishing connections, through aiomqtt."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Sequence
from typing import Any

import aiomqtt

from adapters.mqtt.endpoint import KEEPALIVE, PATIENCE, BrokerError, Endpoint

STATUS_TOPIC = "hazmon/status"

_library_log = logging.getLogger("aiomqtt")
_library_log.setLevel(logging.CRITICAL + 1)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt starts to watch the socket a moment later, when its number may be free or another's."""

        def watch_if_open() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch_if_open)


def client(broker: Endpoint, client_id: str, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    """A client with a clean session, to be used in `async with`."""
    return _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=client_id,
        tls_context=broker.tls,
        will=will,
        keepalive=KEEPALIVE,
        timeout=PATIENCE,
        logger=_library_log,
        max_inflight_messages=200,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


class Publisher:
    def __init__(self, connection: aiomqtt.Client) -> None:
        self._connection = connection

    async def retain(self, messages: Sequence[tuple[str, bytes]], qos: int) -> None:
        """Publish in order. At QoS 1 this returns once the broker has them all."""
        sends = [self._connection.publish(topic, payload, qos, retain=True) for topic, payload in messages]
        for outcome in await asyncio.gather(*sends, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    async def watch(self) -> None:
        """Fail as soon as the connection does."""
        async for _ in self._connection.messages:
            pass


async def _unbroken(connecting: Awaitable[aiomqtt.Client]) -> aiomqtt.Client:
    """aiomqtt leaves a half-made connection behind if it is cancelled, so it gets a moment to finish."""
    attempt = asyncio.ensure_future(connecting)
    try:
        return await asyncio.shield(attempt)
    except asyncio.CancelledError:
        with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
            await asyncio.wait_for(attempt, 1)
        raise


@contextlib.asynccontextmanager
async def connect(broker: Endpoint, client_id: str) -> AsyncIterator[Publisher]:
    """A connection that shows as `online` on the status topic, and as `offline` however it ends."""
    will = aiomqtt.Will(STATUS_TOPIC, b"offline", qos=1, retain=True)
    try:
        async with contextlib.AsyncExitStack() as stack:
            connection = await _unbroken(stack.enter_async_context(client(broker, client_id, will)))
            await connection.publish(STATUS_TOPIC, b"online", qos=1, retain=True)
            try:
                yield Publisher(connection)
            finally:
                # A broker does not send the will of a client that says goodbye.
                with contextlib.suppress(aiomqtt.MqttError):
                    await connection.publish(STATUS_TOPIC, b"offline", qos=1, retain=True, timeout=2)
    except* (aiomqtt.MqttError, OSError, UnicodeError) as failures:
        raise BrokerError(str(failures.exceptions[0])) from None
