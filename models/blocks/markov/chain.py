"""How a state graph moves in time, in the form that the live filter needs."""

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.blocks.markov.matrices import by_runs, exponential, time_to_sink
from models.blocks.markov.spec import MarkovSpec
from models.errors import SpecError
from models.expressions import Scope
from models.frame import Frame
from models.times import SECOND

#: The live filter's matrices are dense. The safety study has no such limit.
MAX_STAGES = 256
#: A second, so that a rate that has overflowed still means "at once".
_FASTEST = 1e30


class Chain:
    """A continuous-time chain over *stages*, each of which belongs to one state.

    `weights` are (edges, rows), with a single row where they are the same for all.
    """

    def __init__(self, spec: MarkovSpec, scope: Scope) -> None:
        if len(spec.states) > MAX_STAGES:
            raise SpecError(f"at most {MAX_STAGES} states can run live.", "states")
        self._spec = spec
        self.stages = tuple(spec.states)
        self.state_of: Ints = np.arange(len(self.stages))
        self._rates = []
        edges = []
        for i, transition in enumerate(spec.transitions):
            if transition.rate is None:
                raise SpecError("only transitions with a rate can run live.", "transitions", i)
            if transition.source != transition.target:
                edges.append((self.stages.index(transition.source), self.stages.index(transition.target)))
                self._rates.append(scope.compile(transition.rate))
        self.edges: list[tuple[int, int]] = edges

    def start(self, frame: Frame) -> Floats:
        """The initial belief, (stages, rows), not yet normalised."""
        belief = np.zeros((len(self.stages), frame.size))
        for name, weight in self._spec.start.items():
            belief[self.stages.index(name)] = np.maximum(frame.value(weight), 0.0)
        return belief

    def weights(self, frame: Frame) -> Floats:
        """Each edge's rate a second. NaN where it is unknown or negative."""
        columns = [frame.value(rate) for rate in self._rates]
        rates = np.empty((len(columns), frame.size if any(column.ndim for column in columns) else 1))
        for row, column in zip(rates, columns, strict=True):
            row[:] = np.where(column >= 0, np.minimum(column / self._spec.unit, _FASTEST), np.nan)
        return rates

    def _generator(self, weights: Floats, kept: Bools) -> Floats:
        """Moves among the kept stages, with all the others as the sink."""
        m = int(kept.sum())
        place = np.where(kept, np.cumsum(kept) - 1, m).tolist()
        rates = np.zeros((m, m + 1, weights.shape[1]))
        for (source, target), rate in zip(self.edges, weights, strict=True):
            if place[source] < m:
                rates[place[source], place[target]] += rate
        return rates

    def moves(self, weights: Floats, kept: Bools, start: Ints, end: Ints) -> Floats:
        """Probabilities of moves from `start` to `end`, which count microseconds from the first reading."""
        gap = (end - start) / SECOND
        if weights.shape[1] == 1:
            rates = self._generator(weights, kept)
            return by_runs(lambda x: exponential(rates, x[0]), gap[None])
        return by_runs(lambda x: exponential(self._generator(x[1:], kept), x[0]), np.vstack([gap, weights]))

    def forecasts(self, weights: Floats, safe: Bools, horizons: list[float]) -> Floats:
        """From each safe stage: the chance of leaving them within each horizon, then the mean seconds until that."""

        def compute(x: Floats) -> Floats:
            rates = self._generator(x, safe)
            within = [exponential(rates, np.asarray(horizon))[:, -1] for horizon in horizons]
            return np.array([*within, time_to_sink(rates)])

        return by_runs(compute, weights)
