"""Channels in different units, and relative errors that see every channel and every decade."""

import re

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from reference import quietly, transposed

import control_fwmor as fw

s = ct.tf("s")


def tank():
    """A pressure in pascals and a level in metres, with dynamics of their own."""
    A = -np.diag([1, 3, 9, 0.02, 0.1, 0.4])
    C = la.block_diag([2e5, -4e5, 9e5], [0.002, -0.01, 0.02])
    return ct.ss(A, np.ones((6, 1)), C, 0, outputs=["pressure", "level"])


def worst_share(sys, rsys, low, high):
    points = 1j * np.geomspace(low, high, 300)
    return abs(rsys(points) / sys(points) - 1).max()


@pytest.mark.parametrize("reducer", [fw.fwh2red, fw.fwbt, fw.fwhinfred])
def test_a_lost_output_is_named_and_the_printed_cure_works(reducer):
    with pytest.warns(fw.ReductionWarning, match="output 'level' is") as caught:
        reducer(tank(), 3)
    scales = re.search(r"Wo=numpy.diag\(\[(.*?)\]", str(caught[0].message))[1].split(",")
    rsys = reducer(tank(), 4, Wo=np.diag([float(x) for x in scales]))
    assert rsys.dcgain() == approx(tank().dcgain(), rel=0.2)


def test_a_lost_input_is_named():
    with pytest.warns(fw.ReductionWarning, match=r"input 'u\[1\]' is.*Wi=numpy.diag"):
        fw.fwh2red(transposed(tank()), 3)


def test_an_output_that_the_user_has_weighted_down_is_not_called_lost():
    assert fw.fwh2red(tank(), 2, Wo=np.diag([1, 0.001])).nstates == 2


def test_a_band_takes_a_scale_on_either_side():
    scale, band = np.diag([1e-5, 10]), fw.band(0.01, 5)
    rsys = quietly(fw.fwbt, tank(), 2)
    expected = fw.weighted_error(scale * tank(), scale * rsys, band)
    for weight in (band * scale, scale * band, scale @ band, 0.5 * (band * (2 * scale))):
        assert fw.weighted_error(tank(), rsys, Wo=weight) == approx(expected, rel=1e-6)
    assert repr(2 * (band + fw.band(7, 8))) == "(band(0.01, 5) + band(7, 8)) * 2.0"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fw.band(1, 2) * [1, 2], "numpy.diag"),
        (lambda: fw.band(1, 2) * (1 / (s + 1)), "other weight"),
        (lambda: fw.band(1, 2) * 2 + fw.band(3, 4), "add them first"),
        (lambda: fw.band(1, 2) * 0, "nonzero"),
        (lambda: fw.fwh2red(tank(), 2, Wo=fw.band(1, 2) * np.eye(3)), "Wo has 3 inputs"),
    ],
)
def test_a_scale_that_does_not_fit_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def three_sensors():
    rates = np.array([0.5, 2, 7, 20, 60, 150])
    C = np.array([[1, 1, 1, 1, 1, 1], [5, 1, 0.2, 3, 1, 2], [0.3, 2, 4, 1, 0.5, 1]])
    return ct.ss(-np.diag(rates), rates[:, None], C * [[1], [1e4], [1e-3]], 0)


@pytest.mark.parametrize("side", ["Wo", "Wi"])
def test_a_relative_error_is_that_of_each_channel(side):
    sys = three_sensors() if side == "Wo" else transposed(three_sensors())
    weights = {"Wi": fw.band(0.1, 50), "Wo": fw.band(0.1, 50), side: "relative"}
    rsys, info = fw.fwhinfred(sys, 4, **weights, full_output=True)
    assert info.error / 3**0.5 <= worst_share(sys, rsys, 0.1, 50) <= 1.001 * info.error < 0.05


def test_a_relative_error_sees_outputs_that_depend_on_each_other():
    sys = three_sensors()[:2, 0] * np.ones((1, 2))
    rsys = fw.fwhinfred(sys, 4, fw.band(0.1, 50), "relative")
    assert worst_share(sys, rsys, 0.1, 50) < 0.05


def test_a_poor_match_in_the_low_decades_names_the_call_that_cures_it():
    rates = np.geomspace(0.01, 1e4, 9)
    sys, band = ct.ss(-np.diag(rates), rates[:, None], np.ones((1, 9)), 0), fw.band(1e-3, 1e3)
    with pytest.warns(fw.ReductionWarning, match="call fwhinfred"):
        assert worst_share(sys, fw.fwh2red(sys, 4, band, "relative"), 1e-3, 1e3) > 0.15
    assert worst_share(sys, fw.fwhinfred(sys, 4, band, "relative"), 1e-3, 1e3) < 0.1


def test_a_huge_gain_outside_the_band_does_not_cap_the_order():
    zeros, poles = -np.array([0.5, 1, 2, 4, 8, 60]), -np.array([1e-5, 2e-5, 3e-5, 4e-5, 20, 61])
    sys = ct.zpk(zeros, poles, 1)
    rsys = fw.fwhinfred(sys, 5, fw.band(0.1, 100), "relative")
    assert rsys.nstates == 5
    assert worst_share(sys, rsys, 0.1, 100) < 0.05  # order 4 gives 0.2


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"r": 4, "Wi": [[10, 16]]}, r"band\(10, 16\)"),
        ({"r": 4, "Wi": 10, "Wo": 16}, r"band\(10, 16\)"),
        ({"max_error": 5}, "max_error=0.05"),
    ],
)
def test_a_slip_of_habit_gets_the_right_call(options, cure):
    with pytest.warns(fw.ReductionWarning, match=cure):
        fw.fwbt(fw.examples.flexible(), **options)


@pytest.mark.parametrize("transposed", [False, True])
def test_unlike_units_on_the_far_side_of_a_relative_weight(transposed):
    rng, rates = np.random.default_rng(1), np.geomspace(0.01, 100, 14)
    B = rng.uniform(0, 1, (14, 2)) * rates[:, None] ** 0.25 * [1e5, 1]
    C = rng.uniform(-0.3, 1, (2, 14)) * rates**0.25
    weights = [fw.band(1e-3, 100), "relative"][:: -1 if transposed else 1]

    def model(B):
        return ct.ss(-np.diag(rates), *((C.T, B.T) if transposed else (B, C)), 0)

    with pytest.warns(fw.ReductionWarning, match="does not undo the units") as caught:
        fw.fwhinfred(model(B), 9, *weights)
    scales = np.array(re.search(r"by \[(.*)\]", str(caught[0].message))[1].split(","), float)
    scaled, points = model(B * scales), 1j * np.geomspace(1e-3, 100, 100)
    errors = abs(fw.fwhinfred(scaled, 9, *weights)(points) - scaled(points)).max(axis=2)
    assert np.all(errors < 0.05 * abs(scaled(points)).max(axis=2))


def test_a_phase_margin_given_as_margin():
    with pytest.warns(fw.ReductionWarning, match="no gain or phase margin"):
        fw.fwh2red(fw.examples.flexible(), 6, fw.band(10, 16), margin=450)


def test_a_bode_match_that_is_no_better_than_zero_is_announced():
    modes = (0.5, 0.05, 25), (-0.2, 0.01, 1130), (0.15, 0.01, 2640)
    stage = sum(ct.ss(ct.tf(gain, [1, 2 * zeta * w, w * w])) for gain, zeta, w in modes)
    with pytest.warns(fw.ReductionWarning, match="may differ all over the band"):
        fw.fwhinfred(stage, 3, fw.band(10, 3000), "relative")
    omega = np.geomspace(10, 1300, 500)
    rsys = fw.fwhinfred(stage, 4, fw.band(10, 1300), "relative")  # as the warning advises
    assert abs(rsys(1j * omega) / stage(1j * omega) - 1).max() < 0.05
