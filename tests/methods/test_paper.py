"""The paper's tables, and each method against its definition."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from reference import (
    assert_same_response,
    gramian,
    h2_error,
    is_stable,
    quietly,
    random_problem,
    random_system,
    response,
    transposed,
)

import control_fwmor as fw
from control_fwmor.linalg import slicot
from control_fwmor.lti.schur import factor
from control_fwmor.lti.system import System
from control_fwmor.methods.fixed_point import fwhmor_step, gram_schmidt
from control_fwmor.methods.iteration import Controls, Iteration
from control_fwmor.pipeline.check import Options, check_weighted_model
from control_fwmor.pipeline.prepare import prepare
from control_fwmor.runtime import Run

# (H2, H-infinity) errors as printed: FWBT, then FWITIA, then FWHMOR and A-FWBT
TABLES = {
    "small": (2, (0.0080, 0.0471), (0.0061, 0.0471), (0.0061, 0.0471)),
    "beam": (5, (0.3399, 0.4418), (0.2479, 0.2417), (0.2478, 0.2408)),
    "penzl": (1, (1.5736, 1.4099), (0.9335, 0.8024), (0.9334, 0.8028)),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, request):
    sys, Wi, Wo = fw.examples.penzl() if name == "penzl" else request.getfixturevalue(name)
    r, fwbt, fwitia, fwhmor = TABLES[name]
    for rsys, (h2, peak) in [
        (fw.fwbt(sys, r, Wi, Wo), fwbt),
        (fw.fwitia(sys, r, Wi, Wo), fwitia),
        (fw.fwh2red(sys, r, Wi, Wo, refine=False), fwhmor),
        (fw.fwbt(sys, r, Wi, Wo, gramians="approximate"), fwhmor),
    ]:
        assert fw.weighted_error(sys, rsys, Wi, Wo) == approx(h2, rel=1e-3, abs=5e-5)
        assert fw.weighted_error(sys, rsys, Wi, Wo, p="inf") == approx(peak, rel=1e-2)


def test_deviations_of_the_small_example(small):
    """The paper's ||P - V Ptilde V'|| and ||Q - W Qtilde W'||, which no basis of V changes."""
    sys, Wi, Wo = small
    rsys, info = fw.fwh2red(sys, 2, Wi, Wo, refine=False, full_output=True)
    for flip, weight, basis, printed in (
        (ct.ss, Wi, info.V, 0.0419),
        (transposed, Wo, info.W, 0.2247),
    ):
        P, Ptilde = (enns_gramian(flip(model), flip(weight)) for model in (sys, rsys))
        assert la.norm(P - basis @ Ptilde @ basis.T, 2) == approx(printed, abs=3e-4)


def series_gramian(sys, Wi):
    A = np.block([[sys.A, sys.B @ Wi.C], [np.zeros((Wi.nstates, sys.nstates)), Wi.A]])
    return gramian(ct.ss(A, np.vstack([sys.B @ Wi.D, Wi.B]), np.zeros((1, len(A))), 0, sys.dt))


def enns_gramian(sys, Wi):
    return series_gramian(sys, Wi)[: sys.nstates, : sys.nstates]


def lin_chiu_gramian(sys, Wi):
    P, n = series_gramian(sys, Wi), sys.nstates
    return P[:n, :n] - P[:n, n:] @ np.linalg.solve(P[n:, n:], P[n:, :n])


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(
    ("name", "formula"), [("enns", enns_gramian), ("lin-chiu", lin_chiu_gramian)]
)
def test_truncation_by_its_definition(name, formula, dt):
    sys, Wi, Wo = random_problem(4, dt)
    values, left, right = la.eig(
        formula(sys, Wi) @ formula(transposed(sys), transposed(Wo)), left=True
    )
    best = np.argsort(-values.real)
    V, W = right[:, best[:3]].real, left[:, best[:3]].real
    W = W @ np.linalg.inv(V.T @ W)
    rsys, info = quietly(fw.fwbt, sys, 3, Wi, Wo, gramians=name, full_output=True)
    assert info.hsv == approx(np.sqrt(values.real[best]), rel=1e-5)
    assert_same_response(rsys, ct.ss(W.T @ sys.A @ V, W.T @ sys.B, sys.C @ V, sys.D, dt))


def test_weights_with_more_states_than_the_model():
    rng = np.random.default_rng(0)
    sys, Wi, Wo = (random_system(rng, n, 2, 2, feedthrough=True) for n in (6, 20, 15))
    squares = la.eigvals(enns_gramian(sys, Wi) @ enns_gramian(transposed(sys), transposed(Wo)))
    assert fw.weighted_hsv(sys, Wi, Wo) == approx(np.sort(squares.real)[::-1] ** 0.5, rel=1e-6)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_matchdc_keeps_the_dc_gain(dt):
    sys, Wi, Wo = random_problem(5, dt)
    for rsys in quietly(fw.fwbt, sys, [0, 3], Wi, Wo, method="matchdc"):
        assert rsys.dcgain() == approx(sys.dcgain())


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
def test_without_weights_fwbt_is_slicots_balred(method):
    sys = random_system(np.random.default_rng(6), 9, 2, 2)
    for gramians in ("enns", "lin-chiu", "stable"):
        ours = fw.fwbt(sys, 4, method=method, gramians=gramians)
        assert_same_response(ours, ct.balred(sys, 4, method))


def test_unstable_results_warn_and_the_cure_works(beam):
    sys, Wi, Wo = beam
    with pytest.warns(fw.ReductionWarning, match="unstable.*gramians='stable'") as caught:
        rsys, info = fw.fwbt(sys, 8, Wi, Wo, full_output=True)
    assert caught[0].filename == __file__
    assert (is_stable(rsys), info.stable, info.error) == (False, False, np.inf)
    assert all(map(is_stable, fw.fwbt(sys, range(1, 16), Wi, Wo, gramians="stable")))


@pytest.mark.parametrize("dt", [0, 0.2])
def test_one_step_of_each_iteration_by_its_definition(dt):
    """V spans P12 and W spans Q12, the cross blocks in the Gramians of the weighted error."""
    sys, Wi, Wo = random_problem(7, dt)
    start = random_system(np.random.default_rng(8), 3, sys.noutputs, sys.ninputs, dt)
    P12 = enns_gramian(sys - start, Wi)[:8, 8:]
    Q12 = enns_gramian(transposed(sys - start), transposed(Wo))[:8, 8:]
    for method, options in ((fw.fwh2red, {"refine": False}), (fw.fwitia, {})):
        info = quietly(method, sys, 3, Wi, Wo, init=start, maxiter=1, full_output=True, **options)[
            1
        ]
        assert la.subspace_angles(info.V, P12).max() < 1e-8
        assert la.subspace_angles(info.W, Q12).max() < 1e-8


def test_without_weights_fwitia_interpolates_at_the_mirrored_poles():
    sys = random_system(np.random.default_rng(9), 10)
    rsys = fw.fwitia(sys, 4, tol=1e-10)
    assert response(rsys, -rsys.poles()) == approx(response(sys, -rsys.poles()), rel=1e-7)


@pytest.mark.parametrize("stop", ["poles", "error", "optimality"])
@pytest.mark.parametrize("init", ["balanced", "modal"])
def test_each_start_and_criterion_reaches_the_papers_model(small, stop, init):
    sys, Wi, Wo = small
    for method, options in ((fw.fwh2red, {"refine": False}), (fw.fwitia, {})):
        rsys, info = method(sys, 2, Wi, Wo, stop=stop, init=init, full_output=True, **options)
        assert info.converged and info.history[-1] <= 1e-6 and len(info.history) == info.iterations
        assert h2_error(sys, rsys, Wi, Wo) == approx(0.0061146, rel=1e-4)


@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"maxtime": 0}])
def test_limits_warn(small, limit):
    sys, Wi, Wo = small
    with pytest.warns(fw.ReductionWarning, match=f"did not converge.*{next(iter(limit))}.*try"):
        info = fw.fwitia(sys, 2, Wi, Wo, full_output=True, **limit)[1]
    assert (info.converged, info.iterations) == (False, 1)


def test_slicot_solves_the_tall_equations_only_on_request(beam, monkeypatch):
    sys, Wi, Wo = beam
    entries, solve = [], slicot.solve_sylvester

    def counted(A, M, F, discrete):
        entries.append(F.size * (len(A) > 10))  # those of the model's size, or of a block of it
        return solve(A, M, F, discrete)

    monkeypatch.setattr(slicot, "solve_sylvester", counted)
    ours, once = fw.fwh2red(sys, 5, Wi, Wo, refine=False), 2 * 348 * 4  # P13 and Q14
    assert sum(entries) == once
    theirs, info = fw.fwh2red(sys, 5, Wi, Wo, refine=False, solver="slicot", full_output=True)
    assert sum(entries) == 2 * once + 2 * 348 * 5 * info.iterations
    assert_same_response(ours, theirs)


def test_the_bases_are_those_of_gram_schmidt():
    P, Q = np.random.default_rng(0).standard_normal((2, 9, 4))
    V, W = gram_schmidt(factor(System(-np.eye(9), P, Q.T, np.eye(4), False)), P, Q)
    assert W.T @ V == approx(np.eye(4))
    assert np.linalg.norm(W, axis=0) == approx(1)
    for basis, columns in ((V, P), (W, Q)):
        mixing = np.linalg.lstsq(columns, basis)[0]
        assert columns @ np.triu(mixing) == approx(basis)


def test_as_a_start_the_iteration_is_followed_only_while_it_converges(beam):
    sys, Wi, Wo = beam
    run = Run("", False)
    problem = prepare(check_weighted_model(sys, Wi, Wo, Options()), run)
    iterate = Iteration(problem, run, fwhmor_step, Controls(maxiter=60)).iterate_on_dense_model
    assert iterate(5, impatient=True).error == approx(iterate(5).error, rel=1e-3)
    assert len(iterate(6, impatient=True).history) < 30 < len(iterate(6).history)
