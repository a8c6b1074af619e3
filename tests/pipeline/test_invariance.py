"""Changes of basis, units, direction and channel order must not change the reduced response."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import POINTS, assert_same_response, quietly, random_problem, rotated, transposed

import control_fwmor as fw

# Two steps test the iterations as well as two hundred, and need not converge.
METHODS = [
    (fw.fwbt, {}),
    (fw.fwbt, {"gramians": "lin-chiu", "method": "matchdc"}),
    (fw.fwitia, {"maxiter": 2}),
    (fw.fwh2red, {"maxiter": 2, "refine": False}),
    (fw.fwh2red, {}),
]
problems = st.builds(random_problem, st.integers(0, 10**6), st.sampled_from([0, 0.2]), st.just(6))
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: f"{m[0].__name__}{m[1]}")


def reduced(method, sys, Wi, Wo):
    return quietly(method[0], sys, 2, Wi, Wo, **method[1])


@every_method
@given(problems, st.integers(0, 99))
def test_basis_and_units_of_the_states(method, problem, seed):
    rng = np.random.default_rng(seed)

    def changed(sys):
        sys, t = rotated(sys, rng), 10 ** rng.uniform(-8, 8, sys.nstates)
        return ct.ss(sys.A * t / t[:, None], sys.B / t[:, None], sys.C * t, sys.D, sys.dt)

    assert_same_response(reduced(method, *map(changed, problem)), reduced(method, *problem), 1e-4)


@every_method
@given(problems, st.tuples(*[st.floats(-12, 12)] * 3), st.floats(-9, 9))
def test_gain_and_time(method, problem, exponents, speed):
    gains, k = 10 ** np.array(exponents), 1 if problem[0].dt else 10**speed
    scaled = [
        ct.ss(k * s.A, k * s.B, g * s.C, g * s.D, s.dt) for s, g in zip(problem, gains, strict=True)
    ]
    found = reduced(method, *scaled)
    back = ct.ss(found.A / k, found.B / k, found.C / gains[0], found.D / gains[0], found.dt)
    assert_same_response(back, reduced(method, *problem), 1e-4, POINTS)


@every_method
@given(problems)
def test_duality(method, problem):
    sys, Wi, Wo = map(transposed, problem)
    assert_same_response(transposed(reduced(method, sys, Wo, Wi)), reduced(method, *problem), 1e-4)


@every_method
@given(problems)
def test_order_of_the_channels(method, problem):
    sys, Wi, Wo = problem
    found = reduced(method, sys[::-1, ::-1], Wi[::-1, :], Wo[:, ::-1])
    assert_same_response(found[::-1, ::-1], reduced(method, *problem), 1e-4)
