"""The Butterworth weights, against scipy."""

import numpy as np
import pytest
import scipy.io
import scipy.signal
from pytest import approx
from reference import POINTS

import control_fwmor as fw


@pytest.mark.parametrize("order", [1, 2, 7])
@pytest.mark.parametrize(
    ("kind", "edges"), [("bandpass", [2, 9]), ("lowpass", [4]), ("highpass", [4])]
)
def test_butterworth(kind, edges, order):
    make = getattr(fw, kind)
    roots = scipy.signal.butter(order, np.squeeze(edges), kind, analog=True, output="zpk")
    expected = scipy.signal.freqs_zpk(*roots, POINTS.imag)[1]
    for unit in (1, 1e-9, 1e9):
        assert make(*unit * np.array(edges), order)(unit * POINTS) == approx(expected, abs=1e-11)
    sampled = make(*edges, order, dt=0.1)
    assert sampled.dt == 0.1
    assert abs(sampled(np.exp(0.1j * np.array(edges)))) == approx(0.5**0.5)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((3, 2), "low"),
        ((0, 2), "low"),
        ((1, np.nan), "high"),
        ((1, 2, 0), "order"),
        ((1, 40, 2, 0.1), "Nyquist"),
    ],
)
def test_bad_filters(arguments, named):
    with pytest.raises(ValueError, match=named):
        fw.bandpass(*arguments)
