"""Open-PSA's expressions, in the words of a model file."""

import math
from collections.abc import Callable
from typing import Any

from adapters.open_psa.elements import Element
from adapters.open_psa.names import Names
from models.blocks.fault_tree.definition import MISSION_TIME
from models.errors import excerpt

#: A number, the text of an expression, or a law.
Value = float | str | dict[str, Any]

HOURS = f"({MISSION_TIME} / 1h)"
_CHAINS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "and", "or": "or"}
_PAIRS = {"eq": "==", "df": "!=", "lt": "<", "gt": ">", "leq": "<=", "geq": ">=", "pow": "**"}
_FUNCTIONS = ("abs", "acos", "asin", "atan", "cos", "exp", "log", "log10", "sin", "tan", "tanh", "sqrt")
_FORMS = {
    **{name: f"{name}({{0}})" for name in (*_FUNCTIONS, "ceil", "floor")},
    **{name: f"({{0}} {sign} {{1}})" for name, sign in _PAIRS.items()},
    "neg": "(-{0})",
    "not": "(not {0})",
    "cosh": "cosh({0})",
    "sinh": "sinh({0})",
    "mod": "({0} % {1})",
    "ite": "({1} if {0} else {2})",
}
_FULL_TEST = (
    *("rate", "rate_in_test", "repair_rate", "every", "first", "test_failure", "test_duration"),
    *("available_in_test", "coverage", "restart_failure", "age"),
)
#: For each element, its law and the keys of its arguments, in each length that it may have.
_LAWS: dict[str, tuple[str, list[tuple[str, ...]]]] = {
    "exponential": ("exponential", [("rate", "age")]),
    "GLM": ("repairable", [("on_demand", "rate", "repair_rate", "age")]),
    "Weibull": ("weibull", [("scale", "shape", "start", "age")]),
    "periodic-test": (
        "tested",
        [("rate", "every", "first", "age"), ("rate", "repair_rate", "every", "first", "age"), _FULL_TEST],
    ),
    "uniform-deviate": ("uniform", [("low", "high")]),
    "normal-deviate": ("normal", [("mean", "sd")]),
    "lognormal-deviate": ("lognormal", [("mu", "sigma"), ("mean", "error_factor", "level")]),
    "gamma-deviate": ("gamma", [("shape", "scale")]),
    "beta-deviate": ("beta", [("alpha", "beta")]),
}
DEVIATES = ("uniform", "normal", "lognormal", "gamma", "beta", "histogram")


class Arithmetic:
    def __init__(self, parameters: Names, name_law: Callable[[Element, Value], str]) -> None:
        """`name_law` makes a parameter of a law that stands inside an expression."""
        self._parameters, self._name_law = parameters, name_law

    def value(self, element: Element, place: str) -> Value:
        if element.tag == "histogram":
            start, *bins = element.holding()
            pairs = [[self._plain(part, place) for part in one.holding(2)] for one in bins]
            edges = [self._plain(start, place), *(edge for edge, _ in pairs)]
            return {"histogram": {"edges": edges, "weights": [weight for _, weight in pairs]}}
        if element.tag not in _LAWS:
            return self._plain(element, place)
        name, forms = _LAWS[element.tag]
        arguments = [self._plain(child, place) for child in element.holding(*map(len, forms))]
        given = dict(zip(next(form for form in forms if len(form) == len(arguments)), arguments, strict=True))
        if shift := given.pop("start", 0):
            given["age"] = f"{given['age']} - {shift}"
        if given.get("age") == HOURS:
            del given["age"]
        return {name: given}

    def _plain(self, element: Element, place: str) -> float | str:
        tag = element.tag
        if tag in ("float", "int"):
            return _number(element)
        if tag in ("bool", "constant"):
            return float(element.truth())
        if tag == "pi":
            return math.pi
        if tag in ("system-mission-time", "mission-time"):
            return HOURS
        if tag == "parameter":
            return f"`{self._parameters.resolve(element, place).name}`"
        if tag in _LAWS or tag == "histogram":
            return f"`{self._name_law(element, self.value(element, place))}`"
        return self._operation(element, lambda child: f"({self._plain(child, place)})")

    def _operation(self, element: Element, text: Callable[[Element], str]) -> str:
        tag = element.tag
        if tag in _FORMS:
            return _FORMS[tag].format(*map(text, element.holding(_FORMS[tag].count("{"))))
        if tag in _CHAINS:
            return f" {_CHAINS[tag]} ".join(map(text, element.holding())).join("()")
        if tag in ("min", "max", "mean"):
            return f"{tag}({', '.join(map(text, element.holding()))})"
        if tag == "switch":
            *cases, otherwise = element.holding()
            choices = [f"{text(case.holding(2)[1])} if {text(case.children[0])} else " for case in cases]
            return f"({''.join(choices)}{text(otherwise)})"
        raise element.fault("is not an expression that hazmon knows.")


def _number(element: Element) -> float:
    text = element.get("value")
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise element.fault(f"has the value {excerpt(text)}, which is not a number.")
