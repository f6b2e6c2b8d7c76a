"""Quality flags, as gateways and historians attach them to values."""

#: OPC DA marks a good value by its two top bits; the rest is detail.
_GOOD_CODES = range(192, 256)


def is_good(flag: object) -> bool:
    """Whether a value with this flag can be trusted. No flag is no complaint."""
    if isinstance(flag, str):
        text = flag.strip().casefold()
        if not (text.isascii() and text.isdigit() and len(text) <= 3):
            return text in ("", "true", "ok", "valid") or text.startswith("good")
        flag = int(text)
    return flag is None or flag == 1 or flag in _GOOD_CODES
