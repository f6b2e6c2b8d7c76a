import pytest

from adapters.text import read_text
from models.errors import HazmonError

TEXT = "name: Pümpe – 90 °C\nversion: 1\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, codec, end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", end).encode(codec))
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("name", "words"), [("absent", "no such file"), (".", "folder"), ("image", "binary"), ("big", "limit")]
)
def test_what_is_not_a_text_file_is_refused_with_the_cause(tmp_path, name, words):
    (tmp_path / "image").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    (tmp_path / "big").write_text("x" * 101)
    with pytest.raises(HazmonError, match=words):
        read_text(tmp_path / name, limit=100)
