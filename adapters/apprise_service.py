"""Mail, chat, SMS and push messages, through Apprise."""

from typing import TYPE_CHECKING, Literal

from adapters.detached import detached
from adapters.http_post import DeliveryError, hush

if TYPE_CHECKING:
    import apprise

Tone = Literal["info", "success", "warning", "failure"]


def _load(url: str) -> "apprise.Apprise | None":
    hush("apprise", "urllib3")
    import apprise

    service = apprise.Apprise(
        asset=apprise.AppriseAsset(app_id="hazmon", app_desc="hazmon", async_mode=False)
    )
    # In a list, the URL is taken whole and not split at its commas.
    return service if service.add([url]) else None


def understood(url: str) -> bool:
    """Whether Apprise knows the service and finds in the URL all that it needs. Nothing is sent."""
    return _load(url) is not None


class AppriseService:
    def __init__(self, url: str) -> None:
        self._url = url
        self._service: apprise.Apprise | None = None

    async def send(self, title: str, body: str, tone: Tone) -> None:
        if not await detached(lambda: self._notify(title, body, tone)):
            raise DeliveryError("the service did not take the message")

    def _notify(self, title: str, body: str, tone: Tone) -> bool:
        try:
            self._service = self._service or _load(self._url)
            # Declared as text, an asset's name is escaped for the services that take HTML.
            return bool(self._service and self._service.notify(body, title, tone, body_format="text"))
        except Exception as error:
            raise DeliveryError.unreachable(error) from None
