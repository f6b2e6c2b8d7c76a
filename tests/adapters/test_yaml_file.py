import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.yaml_file import parse_yaml, read_yaml
from models.errors import HazmonError


def test_scalars_are_read_as_yaml_1_2_reads_them():
    data = parse_yaml(
        "a: [1e-3, on, off, no, true, '1', 010, 1:30, ~, 2026-01-01]\n1: {url: mqtt://h:1}", "f"
    ).data
    assert data == {
        "a": [0.001, "on", "off", "no", True, "1", 10, "1:30", None, "2026-01-01"],
        "1": {"url": "mqtt://h:1"},
    }


def test_merged_keys_give_way_to_those_written_out():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "f").data["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_neither_values_nor_lines(tmp_path, encoding, end):
    (tmp_path / "f.yaml").write_bytes(end.join(["a: 1", "unit: °C", ""]).encode(encoding))
    document = read_yaml(tmp_path / "f.yaml")
    assert (document.data, document.lines["unit",]) == ({"a": 1, "unit": "°C"}, 2)


BOMB = "a0: &a0 [1]\n" + "".join(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]\n" for i in range(1, 10))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a: 1\nb: 2\na: 3", "f:3: the key 'a' is repeated from line 1"),
        ("a:\n\tb: 1", "f:2: .*not tabs"),
        ("a: [1, 2\nb: 3", "f:2: not valid YAML"),
        ("a: 1\nb: \x07", "f:2: not valid YAML"),
        ("a:\xa01\nb: 2", "f:2: .*no-break space"),
        ("# nothing", "is empty"),
        ("a: 1\n---\nb: 2", "f:3: a second YAML document"),
        ("a: &a [*a]", "names no anchor"),
        ("a: " + "[" * 100 + "]" * 100, "levels deep"),
        (BOMB, "aliases included"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_its_line(text, said):
    with pytest.raises(HazmonError, match=said):
        parse_yaml(text, "f")


@settings(max_examples=500)
@given(st.text("ab1 :-\n[]{},&*!?|>'\"#%<\t", max_size=25))
def test_any_text_gives_data_or_our_own_error(text):
    with contextlib.suppress(HazmonError):
        assert parse_yaml(text, "f").data is not None
