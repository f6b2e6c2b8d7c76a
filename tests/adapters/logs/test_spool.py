import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from adapters.logs.spool import sort_by_key


@given(st.integers(0, 2**32), st.sampled_from([1, 3, 100, 10**9]), st.lists(st.integers(0, 700), max_size=8))
def test_the_external_sort_is_a_stable_sort_in_bounded_pieces(seed, distinct, sizes):
    rows = np.zeros(sum(sizes), [("key", "i8"), ("place", "i8")])
    rows["key"] = np.random.default_rng(seed).integers(-distinct, distinct, len(rows))
    rows["place"] = np.arange(len(rows))
    pieces = list(sort_by_key(np.split(rows, np.cumsum(sizes, dtype=int)), 256))
    assert [row for piece in pieces for row in piece.tolist()] == sorted(rows.tolist())
    assert all(len(piece) <= 256 + 128 * len(sizes) for piece in pieces)
