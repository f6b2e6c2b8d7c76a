import contextlib
import random
import sqlite3

from hypothesis import given
from hypothesis import strategies as st

from adapters.spool import FORMAT, Spool


def drain(spool):
    bodies = []
    while chunk := spool.oldest():
        bodies.append(chunk.body)
        spool.remove(chunk)
    return bodies


def test_chunks_wait_in_order_across_a_restart(tmp_path):
    with contextlib.closing(Spool(tmp_path / "spool", 10**6)) as spool:
        for body in (b"a", b"b", b"c"):
            spool.append(body, 2)
        spool.remove(spool.oldest())
    with contextlib.closing(Spool(tmp_path / "spool", 10**6)) as spool:
        assert drain(spool) == [b"b", b"c"]
        assert spool.points == 0


@given(sizes=st.lists(st.integers(1, 900), max_size=20))
def test_a_full_spool_keeps_the_newest_and_counts_the_rest(tmp_path_factory, sizes):
    bodies = [random.Random(n).randbytes(size) for n, size in enumerate(sizes)]
    with contextlib.closing(Spool(tmp_path_factory.mktemp("spool") / "spool", 2000)) as spool:
        dropped = sum(spool.append(body, 1) for body in bodies)
        kept = drain(spool)
    assert kept == bodies[dropped:]
    assert sum(map(len, kept)) <= 2000
    # Nothing was dropped that would have fitted; packing random bytes adds 11 to each chunk.
    assert not dropped or sum(len(body) + 11 for body in bodies[dropped - 1 :]) > 2000


def test_a_chunk_dropped_while_it_was_being_sent_takes_no_other_with_it(tmp_path):
    with contextlib.closing(Spool(tmp_path / "spool", 1)) as spool:
        spool.append(b"old", 1)
        in_flight = spool.oldest()
        spool.append(b"new", 1)
        spool.remove(in_flight)
        assert drain(spool) == [b"new"]


def test_points_wait_in_memory_while_the_file_cannot_be_made(tmp_path, caplog):
    with contextlib.closing(Spool(tmp_path / "later" / "spool", 10**6)) as spool:
        spool.append(b"a", 1)
        (tmp_path / "later").mkdir()
        spool.append(b"b", 1)
        assert drain(spool) == [b"a", b"b"]
    assert "cannot be used" in caplog.text
    assert (tmp_path / "later" / "spool").exists()


def test_a_damaged_file_is_kept_and_a_new_one_begun(tmp_path):
    (tmp_path / "spool").write_bytes(b"rubbish" * 1000)
    with contextlib.closing(Spool(tmp_path / "spool", 10**6)) as spool:
        spool.append(b"a", 1)
        spool.append(b"b", 1)
        assert drain(spool) == [b"a", b"b"]
    assert [path.read_bytes() for path in tmp_path.glob("spool.damaged-*")] == [b"rubbish" * 1000]


def test_a_newer_format_is_left_alone(tmp_path, caplog):
    with contextlib.closing(sqlite3.connect(tmp_path / "spool")) as db:
        db.execute(f"PRAGMA user_version = {FORMAT + 1}")
    before = (tmp_path / "spool").read_bytes()
    with contextlib.closing(Spool(tmp_path / "spool", 10**6)) as spool:
        spool.append(b"a", 1)
        assert drain(spool) == [b"a"]
    assert "from a newer hazmon" in caplog.text
    assert (tmp_path / "spool").read_bytes() == before
