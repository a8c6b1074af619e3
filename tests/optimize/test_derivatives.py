"""Every derivative in the search, against central differences."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from pytest import approx

from control_fwmor.lti import frequency
from control_fwmor.lti.interconnection import close_loop
from control_fwmor.lti.passivity import Passivity
from control_fwmor.lti.schur import factor
from control_fwmor.lti.system import System
from control_fwmor.optimize.gains.descent import GainDescent, GainSamples, Roots
from control_fwmor.optimize.loops.descent import LoopDescent
from control_fwmor.optimize.loops.objective import Case, Objective
from control_fwmor.optimize.loops.parametrization import FixedStructure, FreeMatrices
from control_fwmor.optimize.loops.reference import Channel, Reference
from control_fwmor.optimize.loops.trial import Trial
from control_fwmor.optimize.models.bounds import Bounds
from control_fwmor.optimize.models.constraints import Pins
from control_fwmor.optimize.models.coordinates import Coordinates
from control_fwmor.optimize.models.data import DataDescent, DataQuadrature, DataTable, SpacingBounds
from control_fwmor.optimize.models.descent import Descent
from control_fwmor.optimize.models.input_normal import InputNormal
from control_fwmor.optimize.models.peak import PeakDescent
from control_fwmor.optimize.models.quadrature import PeakQuadrature, Quadrature
from control_fwmor.optimize.models.table import Table
from control_fwmor.optimize.models.two_sided import TwoSided
from control_fwmor.optimize.softmax import Entries, Term, differentiate_h2, differentiate_peak

SHAPES = [(1, 1), (3, 1), (2, 2), (2, 3)]


@pytest.fixture(autouse=True)
def numpy_settings_of_the_package():
    with np.errstate(all="ignore"):
        yield


def random_system(seed, n, p, m, discrete=False, feedthrough=0.0):
    """Stable, with real poles and resonances between 0.5 and 5 rad/s."""
    rng = np.random.default_rng(seed)
    A = np.diag(-rng.uniform(0.5, 2, n))
    for k in range(0, n - 2, 2):
        A[k, k + 1] = rng.uniform(1, 5)
        A[k + 1, k] = -A[k, k + 1]
    B, C, D = (rng.standard_normal(shape) for shape in ((n, m), (p, n), (p, m)))
    sys = ct.ss(A, B, C, feedthrough * D)
    sys = ct.c2d(sys, 0.2) if discrete else sys
    return factor(System(sys.A, sys.B, sys.C, sys.D, discrete))


def make_table(shape, discrete=False, matrix_weights=False, order=9, **options):
    p, m = shape
    model = random_system(0, order, p, m, discrete)
    if matrix_weights:
        Wi, Wo = random_system(1, 3, m, m, discrete), random_system(2, 2, p, p, discrete, 1.0)
    else:
        Wi, Wo = (
            random_system(3, 1, 1, 1, discrete, 0.5).repeat_on_channels(count) for count in (m, p)
        )
    return Table(model, Wi, Wo, model.D, **options), model


def make_start(table, shape, order=5, seed=7):
    return InputNormal.from_matrices(
        *table.to_internal(random_system(seed, order, *shape, table.discrete)), None
    )


def differentiate(function, count, step=1e-5):
    steps = step * np.eye(count)
    return np.array([(function(x) - function(-x)) / (2 * step) for x in steps])


def check_gradient(descent, tol=1e-6, step=1e-5):
    """A step x removes the share 2 g'x of the squared error, so -g is the slope of its log."""
    coords, (H, g) = descent.linearize()
    slopes = differentiate(lambda x: np.log(descent.fit_after(coords, x).error), len(g), step)
    assert -g == approx(slopes, abs=tol * abs(slopes).max())
    assert np.linalg.eigvalsh(H).min() > -1e-9 * abs(H).max()


@pytest.mark.parametrize("shape", [*SHAPES, (7, 6)])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("matrix_weights", [False, True])
def test_the_weighted_h2_error(shape, discrete, matrix_weights):
    table, _ = make_table(shape, discrete, matrix_weights, free_feedthrough=matrix_weights)
    start = make_start(table, shape)
    check_gradient(Descent(Quadrature(table), Bounds.for_model(table, None), start, table.norm))


@pytest.mark.parametrize("shape", [*SHAPES, (7, 6)])
@pytest.mark.parametrize("matrix_weights", [False, True])
def test_the_gauss_newton_matrix_is_exact_where_the_error_is_zero(shape, matrix_weights):
    table, model = make_table(shape, matrix_weights=matrix_weights, order=5)
    exact, bounds = (
        InputNormal.from_matrices(*table.to_internal(model), None),
        Bounds.for_model(table, None),
    )
    fit = Descent(Quadrature(table), bounds, exact, table.norm).fit
    coords = Coordinates(exact, bounds)
    H = fit.form_normal_equations(coords)[0]
    for x in 1e-6 * np.random.default_rng(0).standard_normal((5, len(H))):
        assert type(fit)(coords.move(x), fit.grid).error ** 2 == approx(x @ H @ x, rel=1e-3, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("constraint", ["dc gain", "peak gain", "both"])
def test_the_error_under_constraints(shape, discrete, constraint):
    steady = None if constraint == "peak gain" else np.full(shape, 0.1)
    table, _ = make_table(shape, discrete, steady=steady)
    limit = np.inf if constraint == "dc gain" else 0.3 * table.peak_range[0]
    bounds = replace(Bounds.for_model(table, None), constraints=table.make_constraints(limit))
    quadrature = Quadrature(table)
    descent = Descent(quadrature, bounds, make_start(table, shape), table.norm, quadrature.fine)
    assert bool(descent.fit.held_by) == (constraint != "dc gain")
    check_gradient(descent, tol=0.03 if bool(descent.fit.held_by) else 1e-5, step=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2)])
@pytest.mark.parametrize("scattering", [False, True])
def test_the_error_under_passivity(shape, scattering):
    table, _ = make_table(shape, free_feedthrough=True, passivity=Passivity(scattering))
    constraints = table.make_constraints(np.inf, passive=True)
    bounds = replace(Bounds.for_model(table, None), constraints=constraints)
    quadrature = Quadrature(table)
    descent = Descent(quadrature, bounds, make_start(table, shape), table.norm, quadrature.fine)
    assert descent.fit.held_by == ("passive",)
    check_gradient(descent, tol=0.03, step=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("constraint", ["none", "dc gain", "peak gain"])
def test_the_soft_peak_error(shape, discrete, constraint):
    steady = np.full(shape, 0.1) if constraint == "dc gain" else None
    table, _ = make_table(shape, discrete, True, free_feedthrough=True, steady=steady)
    limit = 0.3 * table.peak_range[0] if constraint == "peak gain" else np.inf
    bounds = replace(Bounds.for_model(table, None), constraints=table.make_constraints(limit))
    quadrature = PeakQuadrature(table)
    descent = PeakDescent(quadrature, bounds, make_start(table, shape), quadrature.norm)
    check_gradient(descent, tol=3e-3)  # the step leaves out nodes whose share is negligible


def make_data(shape):
    omega = np.geomspace(0.3, 10, 80)
    values = frequency.on_axis(random_system(0, 9, *shape, feedthrough=1.0))(omega)
    left, right = (np.tile(np.eye(count) + 0j, (len(omega), 1, 1)) for count in shape)
    return DataTable(omega, left, values, right, False)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_fit_with_unstable_poles(shape):
    table = make_data(shape)
    start = TwoSided.join(make_start(table, shape, 3), make_start(table, shape, 3, seed=8))
    bounds = replace(SpacingBounds.for_samples(table.inner), two_sided=True)
    check_gradient(DataDescent(DataQuadrature(table), bounds, start, table.norm))


def test_a_fit_whose_gain_is_held_beyond_the_data():
    table, one = make_data((1, 1)), np.ones((1, 1))
    pins = Pins(np.zeros(1), one, one + 0j, np.array([0.2]))
    bound = replace(table.make_loose_bound(), levels=np.array([2.0, 0.5]), pins=pins)
    bounds = replace(SpacingBounds.for_samples(table.inner), constraints=bound)
    start = make_start(table, (1, 1))
    check_gradient(DataDescent(DataQuadrature(table), bounds, start, table.norm))


@pytest.mark.parametrize("kind", ["h2", "peak"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_terms_of_an_affine_map(kind, shape):
    """The Hessian of a soft maximum is exact. That of the H2 norm omits a concave part."""
    rng, (p, m), power = np.random.default_rng(0), shape, 8
    T, Y, X = (rng.standard_normal((6, *size, 2)) @ [1, 1j] for size in ((p, m), (p, 2), (3, m)))
    q, term, entries = rng.uniform(1, 2, 6), Term(0, kind), Entries(*np.nonzero(np.ones((2, 3))))

    def evaluate(x):
        return term.evaluate(term.find_members(T + Y @ x.reshape(2, 3) @ X, q, power), power)

    def gradient(x):
        return differentiate(lambda y: evaluate(x + y)[0], 6, 1e-4)

    shares = evaluate(np.zeros(6))[1]
    if kind == "h2":
        H, g = differentiate_h2(T, Y, X, q, shares.item(), power, entries)
    else:
        H, g = differentiate_peak(T, Y, X, shares, power, entries)
    assert g == approx(gradient(np.zeros(6)), abs=1e-5)
    assert H - 2 * np.outer(g, g) == approx(differentiate(gradient, 6, 1e-4), abs=1e-3)


def make_objective(terms, discrete, speed=0.0, stay_stable=False, **options):
    return Objective((make_case(terms, discrete, **options),), speed, stay_stable=stay_stable)


def make_case(terms, discrete, direct=0.0, scale=1.0, **options):
    """A plant with two of each kind of port, under a weak controller of order 4."""
    G, K = random_system(0, 5, 4, 4, discrete, direct), random_system(1, 4, 2, 2, discrete, 1.0)
    G = replace(G, B=G.B * [1, 1, scale, 1 / scale])
    K = replace(K, C=0.02 * K.C, D=0.02 * K.D)
    P = System(G.A, G.B[:, 2:], G.C[2:], G.D[2:, 2:], discrete)

    def split(F):
        return F[:, 2:, 2:], [Channel(F[:, :2, :2], F[:, :2, 2:], F[:, 2:, :2])]

    reference = Reference(P, K, factor(close_loop(G, K)), split)
    return Case(reference, terms, **options)


def make_controller(discrete, gain=0.02, speed=1.0):
    K = random_system(5, 3, 2, 2, discrete, 1.0)
    K = replace(K, A=speed * K.A, C=gain * speed * K.C, D=gain * K.D)
    return FreeMatrices.from_system(K, np.ones((2, 2), bool))


def check_loop_gradient(descent):
    coords, (_, g) = descent.linearize()

    def measure(x):
        moved = descent.controller.move(coords.units * x)
        cost = descent.evaluate_penalties(descent.find_spectra(moved))
        if not descent.stable:
            return np.log(cost) / 2
        trial = Trial(descent.objective, moved.system, descent.trial.grids, descent.trial.p_norm)
        return trial.value + cost

    slopes = differentiate(measure, len(g))
    assert -g == approx(slopes, abs=1e-4 * abs(slopes).max())


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ((Term(0, "h2"),), {"cutoff": 30.0}),
        ((Term(0, "h2"),), {"cutoff": 30.0, "tail": 0.5, "fading": 0.05}),
        ((Term(0, "peak"),), {"direct": 0.3}),
        ((Term(0, "peak"), Term(0, "steady", 5, 1.0), Term(0, "h2", 2, 3.0)), {"cutoff": 30.0}),
    ],
    ids=["h2", "step", "peak", "penalties"],
)
def test_the_objective_of_a_loop(terms, options, discrete):
    objective = make_objective(terms, discrete, **options)
    descent = LoopDescent(objective, make_controller(discrete), 16)
    assert descent.stable
    check_loop_gradient(descent)


@pytest.mark.parametrize("kind", ["h2", "peak"])
def test_the_worst_of_several_plants(kind):
    terms = Term(0, kind), Term(0, "steady", 5, 1.0)
    cases = tuple(make_case(terms, False, scale=scale, cutoff=30.0) for scale in (1, -1, 1.5))
    descent = LoopDescent(Objective(cases, 0.0), make_controller(False), 16)
    alone = [LoopDescent(Objective((one,), 0.0), descent.controller, 16).error for one in cases]
    assert descent.stable and descent.error == max(alone) > min(alone)
    check_loop_gradient(descent)


@pytest.mark.parametrize("speed", [1e-3, 1e3])
def test_the_penalties_on_slow_and_fast_poles(speed):
    objective = make_objective((Term(0, "peak"),), False, speed=0.1, stay_stable=True)
    descent = LoopDescent(objective, make_controller(False, speed=speed), 16)
    assert descent.stable and descent.evaluate_penalties(descent.spectra) > 0.01
    check_loop_gradient(descent)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_way_to_a_stable_loop(discrete):
    objective = make_objective((Term(0, "peak"),), discrete, direct=0.1)
    descent = LoopDescent(objective, make_controller(discrete, gain=2.0), 16)
    assert not descent.stable
    check_loop_gradient(descent)


@pytest.mark.parametrize("kind", ["h2", "peak"])
def test_the_parameters_of_a_fixed_structure(kind):
    def realize(parameters):
        gain, (frequency, damping) = parameters[0], np.exp(parameters[1:])
        A = frequency * np.array([[0, 1], [-1, -2 * damping]])
        return System(A, np.ones((2, 2)), gain * np.eye(2), gain**2 * np.eye(2), False)

    objective = make_objective((Term(0, kind),), False, cutoff=30.0)
    descent = LoopDescent(objective, FixedStructure(realize, np.array([0.01, 0.5, -1.0])), 16)
    assert descent.stable
    check_loop_gradient(descent)


@pytest.mark.parametrize("p_norm", [2, 32])
def test_the_misfit_of_a_log_gain(p_norm):
    omega = np.geomspace(0.1, 30, 80)
    samples = GainSamples(omega, np.cos(np.log(omega)), np.linspace(0.5, 1.5, 80), omega, False)
    roots = Roots(np.array([-0.2 + 2j, -9.0]), np.array([-1.0, -1.5, -20.0]) + 0j)
    descent = GainDescent(samples, roots, p_norm)
    sections, (_, g) = descent.linearize()

    def measure(x):
        return np.log(np.linalg.norm(descent._measure_misfit(sections.parameters + x), p_norm))

    assert -g == approx(differentiate(measure, len(g)), abs=1e-7)


@pytest.mark.parametrize("shape", [(1, 1), (3, 3)])
@pytest.mark.parametrize("discrete", [False, True])
def test_thinning_keeps_the_gradient_exact_and_the_hessian_close(shape, discrete):
    p, m = shape
    omega = np.geomspace(0.01, 30, 6000)
    parts = random_system(2, 2, p, p, discrete, 1.0), random_system(0, 13, p, m, discrete)
    left, values = (frequency.on_axis(one)(omega) for one in parts)
    table = DataTable(omega, left, values, np.tile(np.eye(m) + 0j, (6000, 1, 1)), discrete)
    bounds = SpacingBounds.for_samples(omega)
    descent = DataDescent(DataQuadrature(table), bounds, make_start(table, shape), table.norm)
    check_gradient(descent)

    fit, coords = descent.fit, Coordinates(descent.form, bounds)
    whole = fit.differentiate(coords).form_normal_equations(fit.residual)[0]
    gap = np.linalg.norm(fit.form_hessian(coords) - whole) / np.linalg.norm(whole)
    assert 0 < gap < 0.1
