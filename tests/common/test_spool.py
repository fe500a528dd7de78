"""Rows that are kept in a file."""

import pickle
import random

from rqsafe.common.spool import Spool


def test_a_long_table_is_sorted_stably_and_survives_pickling(monkeypatch):
    monkeypatch.setattr("rqsafe.common.spool._SORTED_AT_ONCE", 3000)
    rng = random.Random(1)
    rows = [[rng.randrange(1000), number] for number in range(10_000)]
    spool = Spool(rows, 2)
    in_order = spool.sorted()
    assert list(in_order) == sorted(rows)
    assert (spool.is_sorted(), in_order.is_sorted()) == (False, True)
    sent = pickle.loads(pickle.dumps(spool))
    assert all(a == b == c for a, b, c in zip(rows, spool, sent, strict=True))
    assert repr(sent) == repr(spool) != repr(in_order)
    assert spool.row(-1) == rows[-1]
