"""One receiving connection, whose QoS 1 messages are acknowledged only when the caller says so.

It uses gmqtt, which receives several times faster than aiomqtt. gmqtt's own way to delay an acknowledgement
costs a task and a system call for each message, and it has none to stop reading, so this file reaches into
its internals for those two things. That is why its version is pinned.
"""

import asyncio
import contextlib
import logging
import struct
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from typing import Any

import gmqtt
from gmqtt.mqtt.constants import MQTTv50, MQTTv311
from gmqtt.mqtt.handler import MQTTConnectError

from adapters.mqtt.endpoint import KEEPALIVE, PATIENCE, BrokerError, Endpoint

#: Takes a topic, a payload, whether the broker had retained it, its packet id (0 at QoS 0), and who got it.
Receive = Callable[[str, bytes, bool, int, "Subscriber"], None]

#: Unacknowledged messages that a broker may have on the way. One commit then covers many.
WINDOW = 8192
#: An MQTT 5 broker discards larger packets itself, so that they cannot fill our memory.
MAX_PACKET_BYTES = 32 * 2**20
SESSION_SECONDS = 7 * 86400

_PUBACK = struct.Struct("!BBH")
_REFUSED = 0x80

# gmqtt would log payloads, and a traceback for each lost connection.
logging.getLogger("gmqtt").setLevel(logging.CRITICAL + 1)


class OlderProtocol(BrokerError):
    """The broker does not speak MQTT 5. Unless it said so (`certain`), it may have hung up for another cause."""

    def __init__(self, *, certain: bool) -> None:
        super().__init__("the broker turned MQTT 5 down")
        self.certain = certain


class Subscriber:
    def __init__(
        self, client_id: str, receive: Receive, room: asyncio.Event, *, lasting: bool = True
    ) -> None:
        """It reads only while `room` is set. The broker queues for a `lasting` session while it is away."""
        self._receive = receive
        self._room = room
        self._lost = asyncio.Event()
        self._accepted = False
        #: Whether the broker still had this client's session.
        self.resumed = False
        self._granted: asyncio.Queue[Sequence[int]] = asyncio.Queue()
        self._client = client = gmqtt.Client(
            client_id,
            clean_session=not lasting,
            session_expiry_interval=SESSION_SECONDS if lasting else 0,
            receive_maximum=WINDOW,
            maximum_packet_size=MAX_PACKET_BYTES,
        )
        client.on_connect = self._on_accepted
        client.on_disconnect = lambda *_: self._lost.set()
        client.on_subscribe = lambda _client, _id, granted, _properties: self._granted.put_nowait(granted)
        handler = client._package_handler
        handler.on_message = self._at_most_once
        handler._handle_qos_1_publish_packet = self._at_least_once
        handler._reconnect_callback = self._give_up

    def _on_accepted(self, _client: object, session_present: int, *_: object) -> None:
        self._accepted, self.resumed = True, bool(session_present)

    def _at_most_once(self, topic: str | bytes, payload: bytes, _qos: int, flags: dict[str, Any]) -> None:
        self._at_least_once(0, payload, topic, flags)

    def _at_least_once(
        self, packet_id: int, payload: bytes, topic: str | bytes, flags: dict[str, Any]
    ) -> None:
        text = topic if isinstance(topic, str) else topic.decode(errors="replace")
        self._receive(text, payload, flags["retain"] == 1, packet_id, self)

    def _give_up(self, delay: bool = False) -> "asyncio.Future[None]":
        """In place of reconnecting: packet ids belong to one connection, so the caller must know of each."""
        self._lost.set()
        done: asyncio.Future[None] = asyncio.Future()
        done.set_result(None)
        return done

    async def _answer(self, awaited: "asyncio.Future[Any]", seconds: float | None = PATIENCE) -> Any:
        lost = asyncio.ensure_future(self._lost.wait())
        try:
            await asyncio.wait({awaited, lost}, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            if awaited.done():
                return awaited.result()
            raise BrokerError("the connection was lost" if lost.done() else "no answer")
        finally:
            awaited.cancel()
            lost.cancel()

    async def _open(self, broker: Endpoint, modern: bool) -> None:
        if broker.username is not None:
            self._client.set_auth_credentials(broker.username, broker.password)
        version = MQTTv50 if modern else MQTTv311
        attempt = self._client.connect(broker.host, broker.port, broker.tls or False, KEEPALIVE, version)
        try:
            await self._answer(asyncio.ensure_future(attempt))
        except MQTTConnectError as error:
            raise BrokerError(error.message) from None
        except (OSError, UnicodeError) as error:
            raise BrokerError(str(error) or type(error).__name__) from None
        except BrokerError:
            if modern and self._lost.is_set() and not self._accepted:
                raise OlderProtocol(
                    certain=self._client._connection_state.protocol_version != version
                ) from None
            raise
        protocol = self._client._connection._protocol
        read = protocol.read

        async def read_when_there_is_room(size: int) -> Any:
            await self._room.wait()
            return await read(size)

        protocol.read = read_when_there_is_room

    def hang_up(self) -> None:
        if connection := self._client._connection:
            connection._keep_connection_callback.cancel()
            if not connection.is_closing():
                connection.send_disconnect()
                connection._transport.close()

    async def subscribe(self, filters: Sequence[str], qos: int = 1) -> list[str]:
        """Give the filters that the broker refused."""
        if not filters:
            return []
        self._client.subscribe([gmqtt.Subscription(topic, qos) for topic in filters])
        granted = await self._answer(asyncio.ensure_future(self._granted.get()))
        return [topic for topic, code in zip(filters, granted, strict=False) if code >= _REFUSED]

    def unsubscribe(self, filters: Sequence[str]) -> None:
        if filters:
            self._client.unsubscribe(list(filters))

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if self.connected:
            packets = b"".join([_PUBACK.pack(0x40, 2, packet_id) for packet_id in packet_ids])
            self._client._connection.send_package(packets)

    def send(self, topic: str, payload: bytes, qos: int = 0) -> None:
        """Publish without waiting, and not retained."""
        if self.connected:
            self._client.publish(topic, payload, qos)

    @property
    def connected(self) -> bool:
        return not self._lost.is_set() and bool(self._client.is_connected)

    async def until(self, event: asyncio.Event) -> None:
        """Wait for `event`, or fail when the connection does."""
        await self._answer(asyncio.ensure_future(event.wait()), None)


@contextlib.asynccontextmanager
async def connect(broker: Endpoint, subscriber: Subscriber, *, modern: bool) -> AsyncIterator[None]:
    """The life of the connection. A resumed session delivers messages even before this is entered."""
    try:
        await subscriber._open(broker, modern)
        yield
    finally:
        subscriber.hang_up()
