import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import SpecError
from models.expressions import Scope, Symbol, parse

SCOPE = Scope(
    {"lambda": 2.0},
    {
        "x": Symbol(),
        "u": Symbol(),
        "valve": Symbol(("open", "closed")),
        "a b": Symbol(),
        "h.p_worn": Symbol(),
    },
)


def value(text):
    return SCOPE.number(parse(text), {"x": 3.0, "valve": 1.0, "a b": 4.0})


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2 ** 2", -4),
        ("2 ** 3 ** 2", 512),
        ("2 ** -1 * 4", 2),
        ("1 < x <= 3", 1),
        ("not x > 5 and x > 1", 1),
        ("1 if x > 5 else 2 if x > 2 else 3", 2),
        ("1.5h + 2m + 500ms + 1e3s", 6520.5),
        ("1y / 1d", 365.25),
        ("lambda * `a b`", 8),
        ("valve == 'closed'", 1),
        ("('open' if x > 5 else 'closed') == valve", 1),
        ("clip(x, 0, 2) + min(5, x, 4) + max(1, 2) + abs(-1)", 8),
        ("phi(1.959963984540054)", 0.975),
        ("sum_of(i, 1, x, i * i) + mean_of(i, 2, 4, i)", 17),
        ("true or u > 1", 1),
        ("u > 1 and false", 0),
        ("x if true else u", 3),
        ("default(u, 7) + known(u) + known(valve) + max_known(u, 2)", 10),
    ],
)
def test_an_expression_has_its_value(text, wanted):
    assert value(text) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "u > 1",
            "u == u",
            "not u",
            "true and u",
            "false or u",
            "1 if u else 1",
            "u * 0",
            "u ** 0",
            "1 ** u",
        ),
        *("min(u, 1)", "clip(1, u, 2)", "1 / 0", "log(0)", "sqrt(-1)", "(-8) ** 0.5", "sum_of(i, 1, u, i)"),
    ],
)
def test_what_cannot_be_known_is_unknown(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("h.p_warn > 1", "Did you mean h.p_worn?"),
        ("valve == 'closd'", "Did you mean closed?"),
        ("valve == closed", 'in quotes: "closed"'),
        ("valve > 1", "given a state"),
        ("valve == 1", "given a state"),
        ("x = 1", "Did you mean ==?"),
        ("x ^ 2", r"Did you mean \*\*?"),
        ("x > 5min", "A duration is a number and"),
        ("(x + 1", r"ends where \) is needed"),
        ("avg(x, 1m)", "no function 'avg'"),
        ("avg_over(x)", "takes 2 arguments"),
        ("avg_over(x, x)", "must be a duration or a parameter"),
        ("__import__('os')", "no function"),
        ("(" * 500 + "1" + ")" * 500, "operations deep"),
        ("1" + " + x" * 500, "operations deep"),
        ("x" * 20_000, "the limit is 10,000"),
    ],
)
def test_a_fault_is_named(text, said):
    with pytest.raises(SpecError, match=said):
        value(text)


arithmetic = st.recursive(
    st.sampled_from(["x", "1.0", "2.5", "0.25"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "<", "==", ">="]), inner).map(" ".join),
        st.tuples(inner, inner, inner).map(lambda t: "({} if {} else {})".format(*t)),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("(not {})".format),
    ),
)


@settings(max_examples=300)
@given(arithmetic)
def test_precedence_is_pythons(text):
    assert value(text) == float(eval(text, {"x": 3.0}))


WORDS = "x u valve 'open' \"q\" lambda 1 0 1e999 5m ( ) , + - * / ** % < == and or not if else min clip known"
WORDS += " default avg_over held last sum_of median round i . ` ' \n é"


@settings(max_examples=1500)
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS.split(" ")), max_size=12).map(" ".join))
def test_any_text_gives_a_column_or_our_own_error(text):
    with contextlib.suppress(SpecError):
        columns = {"x": np.array([1.0, np.nan]), "valve": np.array([0.0, np.nan]), "lambda": 2.0}
        assert SCOPE.compile(parse(text))(columns).shape in ((), (2,))
