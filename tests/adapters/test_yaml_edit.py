import pytest
import yaml

from adapters.yaml_edit import YamlText


@pytest.mark.parametrize(
    ("before", "path", "after"),
    [
        ("a: 1   # ein Maß\nb: 2\n", ("a",), "a: 7   # ein Maß\nb: 2\n"),
        ("a: {é😀: 1, b: [3, 4]}", ("a", "b", 1), "a: {é😀: 1, b: [3, 7]}"),
        ("# x\r\na: 1\r\nb: '2 * c'\r\n", ("b",), "# x\r\na: 1\r\nb: 7\r\n"),
        ("a: >-\n  1 +\n  2\n\nb: 3\n", ("a",), "a: 7\n\nb: 3\n"),
        ("a: &same 1\nb: *same\n", ("b",), "a: &same 7\nb: *same\n"),
        (
            "a: &law {sd: 1}\nb: {<<: *law, mean: 2}\n",
            ("b", "sd"),
            "a: &law {sd: 7}\nb: {<<: *law, mean: 2}\n",
        ),
    ],
)
def test_only_the_value_changes(before, path, after):
    assert YamlText(before).with_values({path: "7"}) == after


@pytest.mark.parametrize("value", ["2 * max(a, b)", "it's # no comment", "a: b", "*x", "-1e-05 * load"])
def test_any_text_reads_back_as_it_was_given(value):
    edited = YamlText("m: {a: 1, b: 2}").with_values({("m", "a"): value, ("m", "b"): "3"})
    assert yaml.load(edited, yaml.BaseLoader) == {"m": {"a": value, "b": "3"}}
