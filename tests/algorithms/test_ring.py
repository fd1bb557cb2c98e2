import numpy as np

from algorithms.ring import Ring


def test_a_ring_holds_the_latest_rows_whatever_the_pieces():
    rng, ring, written = np.random.default_rng(0), Ring(7, (2,)), np.empty((0, 2))
    for count in rng.integers(0, 12, 200):
        rows = rng.normal(size=(count, 2))
        ring.extend(rows)
        written = np.concatenate((written, rows))
        assert np.array_equal(ring.last(), written[-7:])
        assert np.array_equal(ring.last(3), written[-3:])
    ring.clear()
    assert len(ring) == len(ring.last(3)) == 0
