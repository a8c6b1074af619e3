"""Bad input gets an error that names the argument."""

import control as ct
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp

import control_fwmor as fw

LAG = ct.tf(1, [1, 1])
SYS = ct.ss(-np.diag([1.0, 2, 3]), np.ones((3, 1)), np.ones(3), 0)
BAD_SYSTEMS = {
    "NaN": ct.ss(np.nan, 1, 1, 0),
    "inf": ct.tf([np.inf], [1, 1]),
    "complex": scipy.signal.StateSpace(-1 + 1j, 1, 1, 0),
    "conjugate": scipy.signal.ZerosPolesGain([], [-1 + 1j], 1),
    "proper": ct.tf([1, 1], 1),
    "frequency-response": ct.frd(LAG, [1, 2]),
    "nonlinear": ct.nlsys(lambda t, x, u, params: -x, inputs=1, outputs=1, states=1),
    "got str": "plant",
    "tuple": ([1], [1, 1]),
    "two-dimensional": [1, 2],
}


def reduce_controller(K):
    return fw.conred(SYS, K, 0)


# each public function with one of its system arguments left open
OPENINGS = [
    ("sys", lambda bad: fw.fwh2red(bad, 1)),
    ("Wi", lambda bad: fw.fwitia(SYS, 1, bad)),
    ("Wo", lambda bad: fw.fwbt(SYS, 1, None, bad)),
    ("rsys", lambda bad: fw.weighted_error(SYS, bad)),
    ("rsys", lambda bad: fw.optimality(SYS, bad)),
    ("sys", lambda bad: fw.weighted_hsv(bad)),
    ("sys", lambda bad: fw.compare(bad, [1])),
    ("rsys", lambda bad: fw.error_plot(SYS, [bad])),
    ("Wi", lambda bad: fw.hsv_plot(SYS, bad)),
    ("G", lambda bad: fw.ncfsyn(bad)),
    ("W2", lambda bad: fw.ncfsyn(SYS, None, bad)),
    ("K", lambda bad: fw.ncfmargin(SYS, bad)),
    ("P", lambda bad: fw.closed_loop_weights(bad, 1)),
    ("K", reduce_controller),
    ("G", lambda bad: fw.lftred(bad, 1, 0)),
    ("K", lambda bad: fw.lftred(SYS, bad, 0)),
    ("sys", lambda bad: fw.ncfmr(bad, 0)),
]


@pytest.mark.parametrize("fault", BAD_SYSTEMS)
def test_every_function_refuses_a_bad_system(fault):
    for name, call in OPENINGS:
        if fault == "frequency-response" and name in ("Wi", "Wo"):
            continue  # a measured weight
        if fault == "proper" and call is reduce_controller:
            continue  # an ideal PID
        with pytest.raises((ValueError, TypeError), match=rf"^{name}\b.*{fault}"):
            call(BAD_SYSTEMS[fault])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *[({"r": r}, r"\br\b") for r in (-1, 1.5, 2.0, True, "2", [], [1, -1], None)],
        ({"max_error": 0.1}, "not both"),
        ({"r": None, "max_error": 0}, "max_error"),
        ({"Wi": np.ones((2, 2))}, "Wi has 2 outputs"),
        ({"Wo": np.ones((1, 2))}, "Wo has 2 inputs"),
        ({"Wi": ct.tf(1, [1, 0])}, "Wi has a pole on the stability boundary"),
        ({"Wo": ct.tf(1, [1, 0, 4])}, "Wo has a pole on the stability boundary"),
        ({"Wi": ct.tf(1, [1, 0], 1e-9)}, "Wi is discrete"),
        ({"sys": ct.c2d(SYS, 0.1), "Wo": fw.lowpass(1, dt=0.2)}, "Wo is discrete"),
        ({"sys": ct.tf([[[1], [1, 0, 0]]], [[[1, 1], [1, 1]]])}, r"entry \[0, 1\] of sys"),
        ({"solver": "fast"}, "solver must be one of"),
        ({"alpha": 1}, "alpha"),
        ({"inputs": ["a", "b"]}, "inputs"),
        ({"name": 3}, "name"),
        ({"executor": 2}, "executor"),
        ({"full_output": "yes"}, "full_output"),
        ({"weight": LAG}, "weight"),
    ],
)
def test_bad_arguments(reduce, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        reduce(**{"sys": SYS, "r": 1, **keywords})


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        (fw.fwbt, {"method": "fwbt"}),
        (fw.fwbt, {"gramians": "wang"}),
        (fw.fwitia, {"stop": "never"}),
        (fw.fwitia, {"init": "random"}),
        (fw.fwitia, {"init": SYS}),
        (fw.fwitia, {"init": ct.ss([], [], [], 1)}),
        (fw.fwitia, {"init": ct.ss(-1, [[1, 1]], 1, 0)}),
        (fw.fwitia, {"tol": np.nan}),
        (fw.fwitia, {"maxiter": 0}),
        (fw.fwitia, {"maxtime": -1}),
        (fw.fwh2red, {"margin": -1}),
        (fw.fwh2red, {"margin": 1, "refine": False}),
        (fw.fwh2red, {"feedthrough": "zero"}),
    ],
)
def test_bad_options(method, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        method(SYS, 1, **keywords)


def test_a_dense_problem_past_the_limit():
    n = 20_001
    huge = SYS.copy()
    huge.A = np.broadcast_to(0.0, (n, n))
    with pytest.raises(ValueError, match="SparseSystem"):
        fw.fwbt(huge, 2)
    with pytest.raises(ValueError, match="20000"):
        fw.fwbt(fw.SparseSystem(-sp.eye_array(n), np.ones(n), np.ones(n)), 2, solver="dense")


def test_a_breakdown_does_not_show_raw_errors(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("dgees failed")

    monkeypatch.setattr("scipy.linalg.lapack.dgees", fail)
    with pytest.raises(ValueError, match="fwbt broke down"):
        fw.fwbt(SYS, 1)


def test_a_weight_in_the_place_of_the_order(small):
    with pytest.raises(ValueError, match="name the weights"):
        fw.fwhinfred(small[0], fw.band(1, 2), "relative", max_error=0.02)
