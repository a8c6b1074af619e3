"""Loop shaping against Octave's figures, closed forms and measured norms."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from reference import is_stable, response, rotated

import control_fwmor as fw

PID = ct.tf([0.5, 2, 1], [1, 0])

# From Octave's control package 3.4.0: (G, W1, W2, factor), the order, gamma, K(0.7j) and K(5j)
OCTAVE = {
    "unstable plant, integrator in the weight": (
        (ct.tf(1, [1, 1, -2]), ct.tf([2, 2], [1, 0]), None, 1.1),
        4,
        4.608463652,
        [-3.72809733 + 0.0918571766j, -6.50684833 - 0.332941146j],
    ),
    "tall, with feedthrough": (
        (
            ct.ss([[-1, 2], [0, 0.5]], [[1], [1]], [[1, 0], [0.5, 2]], [[0.3], [-0.2]]),
            ct.tf(3, [1, 2]),
            None,
            1.2,
        ),
        4,
        2.665389896,
        [
            -0.611721738 + 0.13115504j,
            -0.618898522 + 0.0619947019j,
            -0.176955392 + 0.376905998j,
            -0.283676267 + 0.448882601j,
        ],
    ),
    "wide, with feedthrough in the shaped plant": (
        (
            ct.ss(
                [[0, 1, 0], [-4, -0.2, 1], [0, 0, -3]],
                [[0, 1], [1, 0], [2, 1]],
                [1, 0, 1],
                [0.5, 0],
            ),
            None,
            ct.tf([1, 4], [1, 8]),
            1.05,
        ),
        5,
        1.242165749,
        [
            -0.072050991 - 0.087146991j,
            -0.111480074 - 0.0915483024j,
            -0.415718182 - 0.151535085j,
            -0.286530492 + 0.144125886j,
        ],
    ),
}


@pytest.mark.parametrize("case", OCTAVE)
def test_against_octave(case):
    arguments, order, gamma, values = OCTAVE[case]
    for sign in (1, -1):
        K, _, found, _ = fw.ncfsyn(*arguments, sign=sign)
        assert (K.nstates, found) == (order, approx(gamma, rel=1e-3))  # Octave's norm is that rough
        assert sign * response(K, [0.7j, 5j]).ravel() == approx(values, rel=1e-7)


@given(st.integers(0, 10**6), st.sampled_from([1, 1.02, 1.5]))
@pytest.mark.parametrize("dt", [0, 0.1])
def test_random_plants(dt, seed, factor):
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(1, 6), *rng.integers(1, 4, 2)
    G = ct.ss(*(0.7 * rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m))), dt)
    K, CL, gamma, info = fw.ncfsyn(G, factor=factor)
    assert K.dt == dt and K.nstates == n - (factor == 1)
    assert is_stable(ct.feedback(G, K))
    assert info.gamma_min * (1 - 1e-7) <= gamma <= factor * info.gamma_min * (1 + 1e-7)
    assert gamma == approx(ct.linfnorm(CL)[0]) == approx(1 / fw.ncfmargin(G, K))


def test_the_optimal_controller_of_a_double_integrator():
    K, _, gamma, info = fw.ncfsyn(rotated(ct.ss(ct.tf(1, [1, 0, 0]))), factor=1)
    lead = 1 + np.sqrt(2)
    assert gamma == approx(np.sqrt(4 + 2 * np.sqrt(2))) == approx(1 / info.emax)
    assert K(2j) == approx((lead * 2j + 1) / (2j + lead))


def test_equal_channels_each_lose_a_state():
    K = fw.ncfsyn(np.eye(3), ct.tf(1, [1, 0]), factor=1)[3].Ks
    assert K.nstates == 0 and approx(np.eye(3)) == K.D


@pytest.mark.parametrize("poles", [[-1], [-1, 1], [0, 0]])
def test_discrete_poles_in_awkward_places(poles):
    G = ct.tf(1, np.poly(poles), 1)
    K, _, gamma, info = fw.ncfsyn(G)
    assert is_stable(ct.feedback(ct.ss(G), K))
    assert info.gamma_min <= gamma * (1 + 1e-9) <= 1.1001 * info.gamma_min


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    G = ct.ss(ct.tf([1, 3], [1, 1, -2, 0]))
    t = np.array([1e-8, 1, 1e8])
    K = fw.ncfsyn(ct.ss(unit * G.A * t / t[:, None], unit * G.B / t[:, None], G.C * t, 0))[0]
    assert K(unit * 1j) == approx(fw.ncfsyn(G)[0](1j))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (ct.ss(np.diag([1, -1]), [[0], [1]], [1, 1], 0),),
            "G has a hidden .* at 1.*uncontrollable",
        ),
        (
            (rotated(ct.ss(np.diag([0, -1]), [[1], [1]], [0, 1], 0)),),
            "G has a hidden .*unobservable",
        ),
        ((ct.tf([1, 0], [1, 2, 1]), ct.tf(1, [1, 0])), "pole at 0 .*a zero cancels it"),
        ((ct.tf([1, -1], [1, 0.2], 1), None, ct.tf(1, [1, -1], 1)), "pole at 1.*a zero cancels it"),
        ((ct.ss(-1, [[1, 2]], 1, 0), ct.tf(1, [1, 0])), "too few channels"),
        ((ct.tf(1, [1, 1]), np.ones((2, 2))), "W1 has 2 outputs"),
        ((ct.tf(1, [1, 1]), None, None, 0.9), "factor"),
        ((ct.tf([1, 3], [1, 1]), PID), "shaped plant W2 G W1 not proper.*fast pole"),
        ((ct.tf(1, [1, 1]), PID), "controller W1 Ks W2 not proper.*fast pole"),
        ((ct.tf(1, [1, 1, 1]), PID, None, 1), "not proper.*factor above 1"),
        ((ct.tf(1, [1, 0, 0.5], 0.1), ct.tf([1, 1], 1)), "W1 is continuous but G is discrete"),
    ],
)
def test_problems_without_a_solution(arguments, message):
    with pytest.raises(ValueError, match=message):
        fw.ncfsyn(*arguments)


@pytest.mark.parametrize("side", ["W1", "W2"])
@pytest.mark.parametrize(
    "weight", [PID, ct.tf([1e-9, 3e-9], [1e-9]), scipy.signal.lti([-1, -2], [0], 0.5)]
)
def test_an_improper_weight_gives_the_design_of_the_product(side, weight):
    G = ct.tf(4, [1, 1, 4, 1])
    W = weight if isinstance(weight, ct.TransferFunction) else ct.zpk([-1, -2], [0], 0.5)
    K, _, gamma, info = fw.ncfsyn(rotated(ct.ss(G)), **{side: weight})
    Ks, _, expected, _ = fw.ncfsyn(G * W)
    points = np.array([0.01j, 1j, 50j, 1e4j])
    assert gamma == approx(expected) and info.Gs(points) == approx((G * W)(points), rel=1e-6)
    assert K(points) == approx(W(points) * Ks(points), rel=1e-6)
    assert K.nstates == Ks.nstates + len(W.poles()) and is_stable(ct.feedback(ct.ss(G), K))


def test_improper_weights_of_a_plant_with_several_channels():
    s = ct.tf("s")
    G = ct.combine_tf([[1 / (s + 1) ** 2, 0.3 / (s + 2) ** 3], [0.2 / (s + 3) ** 2, 2 / (s + 1)]])
    lag = ct.tf(30, [1, 30])
    for W1, W2 in ((ct.combine_tf([[PID, 0], [0, 1 + 1 / s]]), ct.tf(1, 1)), (PID, lag)):
        K, _, gamma, info = fw.ncfsyn(G, W1, W2)
        before = W1(2j) * np.eye(2) if W1.issiso() else W1(2j)
        assert info.Gs(2j) == approx(W2(2j) * G(2j) @ before)
        assert K(2j) == approx(before @ info.Ks(2j) * W2(2j))
        assert fw.ncfmargin(G, K) > 0 and gamma <= 1.1 * info.gamma_min
