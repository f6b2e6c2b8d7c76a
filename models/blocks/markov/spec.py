"""A state graph as a model file writes it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from models.blocks.base import Block, BlockSpec
from models.document import Spec
from models.errors import Key, KeyPath, SpecError, excerpt, suggest
from models.expressions import Expression, Scope, parse
from models.fields import Constant, Label, PositiveDuration, as_name
from models.laws import EvidenceLaw, LawSpec
from models.lifetimes import check_spelling
from models.state import State
from models.times import UNITS, parse_duration

StateClass = Literal["ok", "degraded", "protective", "hazardous"]


class TimeLaw(LawSpec):
    @classmethod
    def check_spelling(cls, name: str, keys: list[str]) -> None:
        check_spelling(name, keys)


class StateSpec(Spec):
    class_: StateClass = Field("ok", alias="class")
    description: str = ""
    silent: bool = False
    output: Expression | None = None
    sojourn: TimeLaw | None = None


class Transition(Spec):
    source: Label = Field(alias="from")
    target: Label = Field(alias="to")
    rate: Expression | None = None
    probability: Expression | None = None
    after: TimeLaw | None = None


class MarkovSpec(BlockSpec):
    kind: ClassVar[str] = "markov"

    time_unit: Literal["ms", "s", "m", "h", "d", "y"] = "h"
    states: dict[Label, StateSpec] = Field(min_length=1)
    #: Weights, which add up to 1. Left out, the belief starts in the first state.
    initial: dict[Label, Expression] = Field(default_factory=dict)
    transitions: list[Transition] = Field(default_factory=list)
    evidence: dict[str, dict[Label, EvidenceLaw]] = Field(default_factory=dict)
    horizons: list[str] = Field(default_factory=list, max_length=32)
    memory: PositiveDuration | None = None
    floor: Constant = Field(1e-6, ge=0, lt=1)
    step: PositiveDuration | None = None

    @field_validator("states", mode="before")
    @classmethod
    def _states_may_be_listed(cls, value: Any) -> Any:
        return {as_name(name): {} for name in value} if isinstance(value, list) else value

    @field_validator("initial", mode="before")
    @classmethod
    def _initial_may_be_a_state(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {as_name(value): 1}

    @field_validator("horizons", mode="before")
    @classmethod
    def _horizons_are_durations(cls, value: Any) -> Any:
        listed = value if isinstance(value, list) else [value]
        for i, horizon in enumerate(listed):
            try:
                parse_duration(horizon)
            except SpecError as error:
                raise error.under(i) from None
        return list(dict.fromkeys("".join(horizon.split()) for horizon in listed))

    @model_validator(mode="after")
    def _states_exist(self) -> Self:
        for name in self.initial:
            self._check_state(name, "initial", name)
        for i, transition in enumerate(self.transitions):
            self._check_state(transition.source, "transitions", i, "from")
            self._check_state(transition.target, "transitions", i, "to")
            if transition.rate is None and transition.probability is None and transition.after is None:
                raise SpecError(
                    "a transition needs a rate, a probability, or a law under after.", "transitions", i
                )
        for entry, laws in self.evidence.items():
            for name in laws:
                self._check_state(name, "evidence", entry, name)
            if missing := [
                name for name, state in self.states.items() if not state.silent and name not in laws
            ]:
                raise SpecError(
                    f"state {missing[0]} has no law. Give it one, or mark it silent.", "evidence", entry
                )
        return self

    def _check_state(self, name: str, *path: Key) -> None:
        if name not in self.states:
            raise SpecError(f"there is no state {excerpt(name)}.{suggest(name, self.states)}", *path)

    @property
    def unit(self) -> float:
        """Seconds in the block's `time_unit`."""
        return UNITS[self.time_unit]

    @property
    def start(self) -> dict[str, Expression]:
        return self.initial or {next(iter(self.states)): parse(1)}

    @cached_property
    def observed(self) -> dict[str, Expression]:
        """What each evidence entry names."""
        found = {}
        for entry in self.evidence:
            try:
                found[entry] = parse(entry)
            except SpecError as error:
                raise error.under("evidence", entry) from None
        return found

    def expressions(self) -> Iterator[tuple[KeyPath, Expression]]:
        for name, state in self.states.items():
            if state.output:
                yield ("states", name, "output"), state.output
            if state.sojourn:
                yield from _under(state.sojourn, "states", name, "sojourn")
        for name, weight in self.initial.items():
            yield ("initial", name), weight
        for i, transition in enumerate(self.transitions):
            for key in ("rate", "probability"):
                if expression := getattr(transition, key):
                    yield ("transitions", i, key), expression
            if transition.after:
                yield from _under(transition.after, "transitions", i, "after")
        for entry, laws in self.evidence.items():
            yield ("evidence", entry), self.observed[entry]
            for name, law in laws.items():
                yield from _under(law, "evidence", entry, name)

    @model_validator(mode="after")
    def _evidence_parses(self) -> Self:
        for entry, expression in self.observed.items():
            if not expression.names:
                raise SpecError("must name a signal or an indicator.", "evidence", entry)
        return self

    def outputs(self, scope: Scope) -> dict[str, tuple[str, ...] | None]:
        self._check_start(scope)
        for i, transition in enumerate(self.transitions):
            if transition.rate and not _is_rate(transition.rate, scope):
                raise SpecError("a rate must be a finite number, and not negative.", "transitions", i, "rate")
        for entry, laws in self.evidence.items():
            for name, law in laws.items():
                try:
                    law.check(scope, scope.compile(self.observed[entry]).states)
                except SpecError as error:
                    raise error.under("evidence", entry, name) from None
        return {
            **{f"p_{name}": None for name in self.states},
            "state": tuple(self.states),
            **{f"hazard_{horizon}": None for horizon in ("now", *self.horizons)},
            "time_to_hazard": None,
        }

    def _check_start(self, scope: Scope) -> None:
        weights = {name: scope.number(weight) for name, weight in self.start.items()}
        for name, weight in weights.items():
            if not (scope.is_constant(self.start[name]) and weight >= 0):
                raise SpecError("must be a probability, from numbers and parameters.", "initial", name)
        if abs(sum(weights.values()) - 1) > 0.011:
            raise SpecError(f"the probabilities add up to {sum(weights.values()):g}, not 1.", "initial")
        if not any(weight > 0 and not self.states[name].silent for name, weight in weights.items()):
            raise SpecError("an asset that sends a first reading cannot start in a silent state.", "initial")

    def build(self, scope: Scope, state: State, key: str) -> Block:
        from models.blocks.markov.filter import Filter

        return Filter(self, scope, state, key)


def _under(law: LawSpec, *parents: Key) -> Iterator[tuple[KeyPath, Expression]]:
    return (((*parents, *path), expression) for path, expression in law.expressions())


def _is_rate(rate: Expression, scope: Scope) -> bool:
    if rate.number is None and scope.compile(rate).states:
        return False
    return (rate.number is None and not scope.is_constant(rate)) or 0 <= scope.number(rate) < math.inf
