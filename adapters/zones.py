"""Time zones by the names that people give them."""

import re
import zoneinfo
from datetime import UTC, timedelta, timezone, tzinfo

from models.errors import SpecError, excerpt, suggest

_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?[0-9]):?([0-5][0-9])?", re.IGNORECASE)


def find_zone(name: str) -> tzinfo:
    """The zone of an IANA name such as Europe/Berlin, or of a fixed offset such as +05:30."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        near = suggest(name, sorted(zoneinfo.available_timezones()))
        advice = near if "Did you mean" in near else " Write one like Europe/Berlin or +05:30."
        raise SpecError(f"{excerpt(name)} is not a time zone.{advice}") from None
