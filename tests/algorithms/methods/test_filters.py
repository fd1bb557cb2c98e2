"""The filters give in pieces what they give on the whole."""

import numpy as np
import pytest
from scipy import signal

from algorithms.methods.filters import Smoother, band_pass, low_pass

NOISE = np.random.default_rng(1).normal(size=(600, 2, 2)) @ [1, 1j]
CUTS = [1, 2, 2, 12, 45, 46, 300]


def in_pieces(step, rows):
    return np.concatenate([step(piece) for piece in np.split(rows, CUTS)])


@pytest.mark.parametrize(("cutoff_hz", "rate_hz"), [(0.1, 20), (0.8, 100), (0.03, 1000), (2.4, 5)])
def test_low_pass(cutoff_hz, rate_hz):
    expected = signal.sosfilt(signal.butter(2, cutoff_hz, fs=rate_hz, output="sos"), NOISE, axis=0)
    np.testing.assert_allclose(in_pieces(low_pass(cutoff_hz, rate_hz), NOISE), expected, atol=1e-9)


@pytest.mark.parametrize("order", [1, 6])
@pytest.mark.parametrize("band_hz", [(0.1, 0.8), (0.02, 3), (0.5, 0.51)])
def test_band_pass(order, band_hz):
    expected = signal.sosfilt(signal.butter(order, band_hz, "bandpass", fs=20, output="sos"), NOISE, axis=0)
    np.testing.assert_allclose(in_pieces(band_pass(order, *band_hz, 20), NOISE), expected, atol=1e-9)


@pytest.mark.parametrize("kept", [0.0, 0.5, 0.97])
def test_smoother_is_the_plain_mean_until_that_is_the_slower(kept):
    rows, value, expected = NOISE.real + 5, 0.0, []
    for count, row in enumerate(rows, 1):
        value = value + max(1 - kept, 1 / count) * (row - value)
        expected.append(value)
    np.testing.assert_allclose(in_pieces(Smoother(kept), rows), expected)
