"""Text as people's tools save it: byte-order marks, UTF-16, legacy code pages and any line ends."""

import codecs
from pathlib import Path

from models.errors import HazmonError

MAX_TEXT_BYTES = 16 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

#: The error handler that reads as Windows-1252 whatever is not UTF-8. Deciding byte by byte also serves a
#: stream whose first accent comes late, and a file that two editors have worked on.
LEGACY = "hazmon-legacy"


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(LEGACY, _as_legacy)


def detect_encoding(head: bytes) -> tuple[str, str]:
    """The codec and the error handler for a file that starts with `head`."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec, LEGACY if codec == "utf-8-sig" else "replace"
    # Unmarked UTF-16 shows in the zero half of each digit, separator and Latin letter.
    even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(head[:4096]) // 8):
        return "utf-16-le" if odd > even else "utf-16-be", "replace"
    return "utf-8", LEGACY


def unreadable(path: object, error: OSError) -> HazmonError:
    if isinstance(error, FileNotFoundError):
        return HazmonError(f"{path}: there is no such file.")
    if isinstance(error, IsADirectoryError):
        return HazmonError(f"{path}: this is a folder, not a file.")
    return HazmonError(f"{path}: cannot be read: {error.strerror or error}.")


def read_text(path: Path | str, limit: int = MAX_TEXT_BYTES) -> str:
    """The whole of a text file, with every line ended by a line feed alone."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError:
        raise HazmonError(f"{str(path)!r} cannot be the name of a file.") from None
    if len(raw) > limit:
        raise HazmonError(f"{path}: the file is over the limit of {limit / 2**20:g} MB.")
    text = raw.decode(*detect_encoding(raw))
    if "\0" in text:
        raise HazmonError(f"{path}: this is a binary file, not text.")
    # A second mark comes from saving a marked file as marked again; DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
