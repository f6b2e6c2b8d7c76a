"""The calls in expressions that need memory: `avg_over`, `share_over`, `held` and their kin.

A window's result is put together from runs of 1, 2, 4, … samples counted back from its newest. So it depends
on the samples inside the window alone, to the last bit: not on how they were cut into batches, nor, as a
difference of running totals would, on a huge value that has long left it.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.blocks.base import Outputs, StatefulBlock
from models.expressions import Window
from models.expressions.functions import truth
from models.frame import Frame
from models.segments import ranks
from models.state import State
from models.times import NEVER, SECOND, micros

#: A window that would hold more samples than this covers only the newest.
MAX_SAMPLES = 1_000_000

Merge = Callable[[Floats, Floats], Floats]


def fold(samples: Floats, low: Ints, high: Ints, merge: Merge) -> Floats:
    """`merge(older, newer)` over `samples[:, low:high]`, for each pair of bounds. NaN where that is empty."""
    result = np.full((len(samples), len(low)), np.nan)
    count, runs, size = high - low, samples, 1
    longest = count.max(initial=0)
    while size <= longest:
        rows = np.flatnonzero(count & size)
        done = count[rows] & (size - 1)
        part = runs.take(high[rows] - done - size, axis=1)
        result[:, rows] = np.where(done > 0, merge(part, result.take(rows, axis=1)), part)
        if 2 * size <= longest:
            runs = merge(runs[:, :-size], runs[:, size:])
        size *= 2
    return result


def _merge_moments(a: Floats, b: Floats) -> Floats:
    """Chan's update of (n, mean x, Σdx², last time, mean time less that, Σdt², Σdx·dt)."""
    n = a[0] + b[0]
    dx, share = b[1] - a[1], b[0] / n
    weight = a[0] * share
    merged = [n, a[1] + dx * share, a[2] + b[2] + dx * dx * weight]
    if len(a) > 3:
        dt = (b[3] - a[3]) + (b[4] - a[4])
        merged += [
            b[3],
            b[4] - dt * (1 - share),
            a[5] + b[5] + dt * dt * weight,
            a[6] + b[6] + dx * dt * weight,
        ]
    return np.array(merged)


class _Span(NamedTuple):
    """Samples, kept and new, asset after asset. Row i's window is `low[i]:high[i]`; its asset starts at `start[i]`."""

    times: Ints
    values: Floats
    low: Ints
    high: Ints
    start: Ints


class _Window(StatefulBlock):
    def __init__(self, window: Window) -> None:
        self._window = window

    def known(self, frame: Frame) -> Bools:
        return ~np.isnan(frame.column(self._window.argument))


class _Spanning(_Window):
    #: How many samples from before the window are needed too.
    overhang: ClassVar[int] = 0

    def __init__(self, window: Window, state: State, key: str) -> None:
        super().__init__(window)
        self._width = micros(window.seconds)
        self._history = state.history(key, 1)

    def _slide(self, frame: Frame, values: Floats, sampled: Bools) -> _Span:
        """Add the sampled rows to the history, and forget what has left each asset's last window."""
        kept, old_times, old_values = self._history.read(frame.slots)
        high = np.cumsum(sampled, dtype=np.int64) + frame.spread(np.cumsum(kept))
        end = high[frame.last]
        start = np.append(0, end[:-1])
        times, samples = np.empty(end[-1], np.int64), np.empty(end[-1])
        old, new = np.repeat(start, kept) + ranks(kept), high[sampled] - 1
        times[old], samples[old] = old_times, old_values[0]
        times[new], samples[new] = frame.time[sampled], values[sampled]

        first = frame.spread(start)
        low = np.maximum(self._oldest(times, start, high, frame.time), np.maximum(first, high - MAX_SAMPLES))
        keep = end - np.maximum(low[frame.last] - self.overhang, start)
        places = np.repeat(end - keep, keep) + ranks(keep)
        self._history.write(frame.slots, keep, times[places], samples[None, places])
        return _Span(times, samples, low, high, first)

    def _oldest(self, times: Ints, start: Ints, high: Ints, now: Ints) -> Ints:
        if not len(times):
            return high
        # One rising axis for all assets, on which no gap is longer than it takes to empty a window.
        steps = np.minimum(np.diff(times, prepend=times[0]), self._width)
        steps[start[start < len(times)]] = self._width
        axis = np.cumsum(steps)
        newest = np.maximum(high - 1, 0)
        edge = axis[newest] + np.clip(now - times[newest], 0, self._width) - self._width
        return np.asarray(np.minimum(np.searchsorted(axis, edge, side="right"), high))


class _Statistic(_Spanning):
    def evaluate(self, frame: Frame) -> Outputs:
        x = frame.column(self._window.argument)
        span = self._slide(frame, x, frame.renewed(self._window.argument) & np.isfinite(x))
        function, values = self._window.function, span.values
        if function in ("min_over", "max_over"):
            extreme = np.minimum if function == "min_over" else np.maximum
            return {"": fold(values[None], span.low, span.high, extreme)[0]}
        if function == "avg_over":
            return {"": fold(values[None], span.low, span.high, np.add)[0] / (span.high - span.low)}
        single = np.zeros((3 if function == "std_over" else 7, len(values)))
        single[0], single[1] = 1.0, values
        single[3:4] = span.times
        moments = fold(single, span.low, span.high, _merge_moments)
        if function == "std_over":
            return {"": np.sqrt(moments[2] / moments[0])}
        return {"": np.where(moments[5] > 0, moments[6] / moments[5] * SECOND, np.nan)}


class _Count(_Spanning):
    def __init__(self, window: Window, state: State, key: str) -> None:
        super().__init__(window, state, key)
        self._last = state.floats(f"{key}/last")

    def evaluate(self, frame: Frame) -> Outputs:
        condition = truth(frame.column(self._window.argument))
        before = self._last[frame.slots]
        held = frame.hold(condition, ~np.isnan(condition), before)
        self._last[frame.slots] = held[frame.last]
        span = self._slide(frame, held, (held == 1) & (frame.previous(held, before) == 0))
        return {"": (span.high - span.low).astype(np.float64)}


class _Share(_Spanning):
    """Keeps only the changes of the condition: 1, 0, or -1 for unknown."""

    sees_ticks = True
    overhang = 1

    def __init__(self, window: Window, state: State, key: str) -> None:
        super().__init__(window, state, key)
        self._last = state.floats(f"{key}/last", -1.0)

    def evaluate(self, frame: Frame) -> Outputs:
        now = np.nan_to_num(truth(frame.column(self._window.argument)), nan=-1.0)
        changed = now != frame.previous(now, self._last[frame.slots])
        self._last[frame.slots] = now[frame.last]
        span = self._slide(frame, now, changed)
        if not len(span.times):
            return {"": np.full(frame.size, np.nan)}
        newest, before = np.maximum(span.high - 1, 0), np.maximum(span.low - 1, 0)
        oldest = np.minimum(span.low, newest)
        edge = frame.time - self._width
        inside = span.high > span.low
        head = np.where(span.low > span.start, np.where(inside, span.times[oldest], frame.time) - edge, 0)
        tail = np.where(inside, frame.time - span.times[newest], 0)
        lasted = np.diff(span.times, append=span.times[-1])

        def time_spent(counts: Bools) -> Ints:
            # Whole microseconds: a difference of running totals is exact, even where they wrap round.
            total = np.append(0, np.cumsum(lasted * counts))
            return np.asarray(total[newest] - total[oldest] + head * counts[before] + tail * counts[newest])

        return {"": time_spent(span.values > 0) / time_spent(span.values >= 0)}


class _Held(_Window):
    sees_ticks = True

    def __init__(self, window: Window, state: State, key: str) -> None:
        super().__init__(window)
        self._since = state.ints(f"{key}/since", NEVER)

    def evaluate(self, frame: Frame) -> Outputs:
        true = truth(frame.column(self._window.argument)) == 1
        before = self._since[frame.slots]
        since = frame.hold(frame.time, true & ~frame.previous(true, before != NEVER), before)
        self._since[frame.slots] = np.where(true, since, NEVER)[frame.last]
        return {"": np.where(true, (frame.time - since) / SECOND, 0.0)}


class _Integral(_Window):
    sees_ticks = True

    def __init__(self, window: Window, state: State, key: str) -> None:
        super().__init__(window)
        self._total, self._last = state.floats(f"{key}/total", 0.0), state.floats(f"{key}/last", 0.0)
        self._time = state.ints(f"{key}/time")

    def evaluate(self, frame: Frame) -> Outputs:
        slots, x = frame.slots, frame.column(self._window.argument)
        x = np.where(np.isfinite(x), x, 0.0)
        gap = (frame.time - frame.previous(frame.time, self._time[slots])) / SECOND
        total = frame.running_sum(frame.previous(x, self._last[slots]) * gap, self._total[slots])
        self._total[slots], self._last[slots] = total[frame.last], x[frame.last]
        self._time[slots] = frame.time[frame.last]
        return {"": total}


class _Last(StatefulBlock):
    def __init__(self, window: Window, state: State, key: str) -> None:
        self._argument = window.argument
        self._last = state.floats(f"{key}/last{list(window.argument.states or ())}")

    def evaluate(self, frame: Frame) -> Outputs:
        x = frame.column(self._argument)
        held = frame.hold(x, ~np.isnan(x), self._last[frame.slots])
        self._last[frame.slots] = held[frame.last]
        return {"": held}


_KINDS: dict[str, Callable[[Window, State, str], StatefulBlock]] = {
    "share_over": _Share,
    "count_over": _Count,
    "held": _Held,
    "integral": _Integral,
    "last": _Last,
}


def build_window(window: Window, state: State) -> StatefulBlock:
    return _KINDS.get(window.function, _Statistic)(window, state, f"window/{window.key}")
