"""Where a broker is, and how to be let in."""

import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field

from models.errors import HazmonError

#: Seconds. A broker that vanishes without closing the connection is noticed after about twice this.
KEEPALIVE = 10
#: Seconds to wait for a broker's answer.
PATIENCE = 10.0


class BrokerError(HazmonError):
    """The broker cannot be reached, refused something, or went away."""


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, compare=False)
    #: NATS speaks only MQTT 3.1.1, and cannot carry every character in a topic.
    nats: bool = False

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def pauses() -> Iterator[float]:
    """Seconds between attempts to connect. They stay short: nothing is monitored until one succeeds."""
    yield from (0.1, 0.2, 0.4)
    while True:
        yield 1.0
