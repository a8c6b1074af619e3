"""Orders at the edges, what comes back, and what a call leaves behind."""

import copy
import dataclasses

import control as ct
import numpy as np
import pytest
import threadpoolctl
from pytest import approx
from reference import (
    POINTS,
    assert_same_response,
    h2_error,
    quietly,
    random_problem,
    random_system,
    rotated,
)

import control_fwmor as fw
from control_fwmor import runtime


def test_equal_hankel_values_at_the_cut():
    all_pass = ct.ss(ct.tf(np.poly([1, 2, 3]), np.poly([-1, -2, -3])))
    with pytest.warns(fw.ReductionWarning) as caught:
        fw.fwbt(all_pass, 2)
    assert "equal Hankel" in str(caught[0].message)
    assert fw.fwh2red(all_pass, 2, full_output=True)[1].relative_error < 1


@pytest.mark.parametrize(
    "sys", [ct.ss(-np.eye(3), np.zeros((3, 1)), np.ones(3), 4), ct.ss([], [], [], 4), 4]
)
def test_models_without_dynamics(reduce, sys):
    with pytest.warns(fw.ReductionWarning, match="order 0"):
        rsys, info = reduce(sys, 2, fw.lowpass(1), full_output=True)
    assert (rsys.nstates, rsys.D.item(), info.error) == (0, 4, 0)


def test_orders_at_the_edges(reduce):
    sys, Wi, Wo = random_problem(4)
    static, whole = reduce(sys, [0, 8], Wi, Wo)
    assert static.nstates == 0 and np.array_equal(static.D, sys.D)
    assert np.array_equal(whole.A, sys.A) and not np.shares_memory(whole.A, sys.A)
    for model, r in ((sys, 9), (rotated(sys + 0 * sys), 11), (rotated(0.5 * sys + 0.5 * sys), 20)):
        with pytest.warns(fw.ReductionWarning, match="order 8"):
            assert_same_response(reduce(model, r, Wi, Wo), sys)
    assert_same_response(reduce(rotated(sys + 0 * sys), 8, Wi, Wo), sys)


def test_an_order_above_what_the_weights_see(reduce):
    sys = ct.ss(-np.diag([1.0, 2, 3, 4]), [[1, 0], [1, 0], [0, 1], [0, 1]], np.ones(4), 0)
    with pytest.warns(fw.ReductionWarning, match="rounding at order 2"):
        assert reduce(sys, 3, np.array([[1], [0]]), full_output=True)[1].relative_error < 1e-10


def test_max_error_picks_the_smallest_order(reduce):
    sys, Wi = random_system(np.random.default_rng(5), 10), fw.lowpass(2)
    rsys, info = quietly(reduce, sys, Wi=Wi, max_error=0.02, full_output=True)
    assert h2_error(sys, rsys, Wi) <= 0.02 * h2_error(sys, 0 * sys, Wi)
    lower = quietly(reduce, sys, range(rsys.nstates), Wi, full_output=True)[1]
    assert min(one.relative_error for one in lower) > 0.02 >= info.relative_error


def test_a_sequence_of_orders_gives_a_list(reduce, small):
    for orders in ([2], (2,), np.array([2]), iter([2])):
        assert [rsys.nstates for rsys in reduce(small[0], orders)] == [2]


def test_names(reduce, small):
    named = ct.ss(small[0], inputs="force", outputs="tip", name="arm")
    rsys = reduce(named, 2)
    assert type(rsys) is ct.StateSpace
    assert (rsys.name, rsys.input_labels, rsys.output_labels) == ("arm$reduced", ["force"], ["tip"])
    rsys = reduce(named, 2, name="short", inputs="u", outputs=["y"])
    assert (rsys.name, rsys.input_labels, rsys.output_labels) == ("short", ["u"], ["y"])
    assert "$" not in reduce(small[0], 2).name


@pytest.mark.parametrize("method", [fw.fwbt, fw.fwitia])
def test_info_has_the_bases_in_the_users_states(method, small):
    sys = rotated(small[0] + ct.ss(1, 1, 1, 0))
    rsys, info = method(sys, 3, *small[1:], full_output=True)
    assert info.W.T @ info.V == approx(np.eye(3), abs=1e-9)
    assert info.W.T @ sys.A @ info.V == approx(rsys.A, abs=1e-8)
    assert (info.W.T @ sys.B, sys.C @ info.V) == (approx(rsys.B), approx(rsys.C))
    assert "1 kept" in str(info)
    with pytest.raises(dataclasses.FrozenInstanceError):
        info.error = 0


def test_arguments_are_never_changed(reduce):
    problem = random_problem(6)
    for part in problem:
        for name in "ABCD":
            setattr(part, name, np.asfortranarray(getattr(part, name)))
    before = copy.deepcopy([[getattr(part, name) for name in "ABCD"] for part in problem])
    quietly(reduce, problem[0], 3, *problem[1:], solver="slicot", full_output=True)
    np.testing.assert_equal([[getattr(part, name) for name in "ABCD"] for part in problem], before)


def test_settings_are_restored_after_an_interrupt(small, monkeypatch):
    def settings():
        numpy = np.geterr(), np.getbufsize(), np.random.get_state()[1].tolist()
        return threadpoolctl.threadpool_info(), numpy

    def interrupt(*_):
        assert {pool["num_threads"] for pool in settings()[0] if pool["user_api"] == "blas"} == {1}
        raise KeyboardInterrupt

    with threadpoolctl.threadpool_limits(2):
        before = settings()
        fw.fwh2red(small[0], 2)(POINTS)
        assert settings() == before
        monkeypatch.setattr(runtime.Run, "step", interrupt)
        with pytest.raises(KeyboardInterrupt):
            fw.fwh2red(small[0], 2)
        assert settings() == before


@pytest.mark.parametrize("dt", [0, 0.5])
def test_an_exact_model_that_breaks_the_margin_warns(dt):
    sys = ct.ss(np.diag([-0.01, -1, -5]), np.ones((3, 1)), np.ones(3), 0)
    sys = ct.c2d(sys, dt) if dt else sys
    with pytest.warns(fw.ReductionWarning, match="decays at 0.01, below margin=0.5"):
        fw.fwh2red(sys, max_error=0.01, margin=0.5)
    assert fw.fwh2red(sys, 3, margin=0.01).nstates == 3
