import control as ct
import numpy as np
import pytest
from pytest import approx
from reference import assert_same_response, is_stable, peak, random_system, response

import control_fwmor as fw

s = ct.tf("s")
OMEGA = np.geomspace(0.05, 30, 200)


def sampled(sys, omega=OMEGA, noise=0.0, seed=0):
    """With white noise of this share of the RMS response."""
    rng, sys = np.random.default_rng(seed), ct.ss(sys)
    values = response(sys, np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega)
    white = rng.standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    values = values + noise * np.sqrt(np.mean(abs(values) ** 2)) * white
    return ct.frd(values.transpose(1, 2, 0), omega, dt=sys.dt)


def misfit(rsys, data):
    found = sampled(rsys, data.omega).frdata
    return np.linalg.norm(found - data.frdata) / np.linalg.norm(data.frdata)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 2), (2, 3)])
def test_exact_data_give_the_model_back(shape, dt):
    sys = random_system(np.random.default_rng(3), 7, *shape, dt, feedthrough=True)
    rsys = fw.fitfrd(sampled(sys), 7)
    assert (rsys.nstates, rsys.dt) == (7, dt)
    assert_same_response(rsys, sys)


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_averaged_out(seed):
    sys = random_system(np.random.default_rng(seed), 6, 2, 2)
    data = sampled(sys, noise=0.05)
    rsys, info = fw.fitfrd(data, 6, full_output=True)
    assert info.relative_error == approx(misfit(rsys, data))
    assert info.relative_error <= misfit(sys, data)
    assert misfit(rsys, sampled(sys)) < 0.015


@pytest.mark.parametrize("seed", [*range(4), 13, 25, 62])
def test_spare_states_hide_no_resonance(seed):
    sys = ct.ss(1 / (s**2 + 0.2 * s + 1) + 9 / (s**2 + s + 25))
    rsys = fw.fitfrd(sampled(sys, OMEGA[::3], noise=0.03, seed=seed), 14)
    assert is_stable(rsys)
    assert peak(rsys - sys) < 0.15 * peak(sys)


@pytest.mark.parametrize("seed", range(4))
def test_spare_states_keep_the_gain_beyond_the_data_sane(seed):
    sys = ct.ss(1 / (s**2 + 0.2 * s + 1))
    rsys = fw.fitfrd(sampled(sys, noise=0.03, seed=seed), 5)
    assert (rsys.dcgain(), rsys.D.item()) == approx((1, 0), abs=0.3)


def test_a_sharp_mode_that_the_data_prove_is_found():
    sys = ct.ss(1 / (s**2 + 2e-4 * s + 1.01) + 1 / (s + 3))
    assert np.sort(fw.fitfrd(sampled(sys), 3).poles()) == approx(np.sort(sys.poles()), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_light_damping_on_a_coarse_grid(seed):
    rng = np.random.default_rng(seed)
    modes = zip(10 ** rng.uniform(-0.5, 1, 4), 10 ** rng.uniform(-3, -1.5, 4), strict=True)
    sys = sum(ct.ss(w * w / (s**2 + 2 * zeta * w * s + w * w)) for w, zeta in modes)
    assert_same_response(fw.fitfrd(sampled(sys), 8), sys)


def test_a_sharp_mode_in_noise_is_doubtful():
    sys = ct.ss(1 / (s**2 + 2e-4 * s + 1.01) + 1 / (s + 3))
    with pytest.warns(fw.ReductionWarning, match="resonance at 1.00.*between two samples"):
        fw.fitfrd(sampled(sys, noise=0.05), 3)


@pytest.mark.parametrize(("time", "gain"), [(1e9, 1e-12), (1e-6, 1e8)])
def test_units_do_not_matter(time, gain):
    data = sampled(random_system(np.random.default_rng(1), 10), noise=0.01)
    scaled = ct.frd(gain * data.frdata, time * data.omega)
    errors = [misfit(fw.fitfrd(one, 5), one) for one in (data, scaled)]
    assert errors[0] == approx(errors[1], rel=1e-3)


def test_unsorted_and_repeated_frequencies_of_any_sign():
    sys = ct.ss((s + 2) / (s**2 + s + 4))
    omega = np.random.default_rng(0).permutation(np.r_[0, OMEGA[::5], OMEGA[::10], -OMEGA[1::9]])
    data = sampled(sys, omega)
    before = data.frdata.copy()
    assert_same_response(fw.fitfrd(data, 2), sys)
    assert np.array_equal(data.frdata, before)


def test_a_delay_beats_pade():
    omega = np.linspace(0.01, 5, 150)
    data = ct.frd(np.exp(-2j * omega) / (1j * omega + 1), omega)
    pade = ct.tf(*ct.pade(2, 5)) / (s + 1)
    assert misfit(fw.fitfrd(data, 6), data) < 0.2 * misfit(pade, data)


def test_an_integrator_is_approached_from_the_stable_side():
    data = sampled(1 / (s * (s + 1)))
    rsys = fw.fitfrd(data, 2)
    assert is_stable(rsys)
    assert misfit(rsys, data) < 1e-5


def test_unstable_data_name_their_cure():
    sys = ct.ss((s + 3) / ((s - 1) * (s**2 + s + 9)))
    with pytest.warns(fw.ReductionWarning, match="stable=False"):
        assert is_stable(fw.fitfrd(sampled(sys, noise=0.01), 3))
    rsys, info = fw.fitfrd(sampled(sys), 3, stable=False, full_output=True)
    assert not info.stable
    assert_same_response(rsys, sys)


def test_weights_choose_what_is_fitted():
    sys = ct.ss(1 / (s**2 + 0.1 * s + 1) + 1 / (s**2 + 0.5 * s + 100))
    data = sampled(sys)
    assert abs(fw.fitfrd(data, 2).poles()) == approx(1, rel=0.02)
    assert abs(fw.fitfrd(data, 2, fw.band(8, 12)).poles()) == approx(10, rel=0.02)
    with pytest.warns(fw.ReductionWarning, match="relative error reaches 77%"):
        rsys, info = fw.fitfrd(data, 2, Wo="relative", full_output=True)
    shares = abs(sampled(rsys).frdata / data.frdata - 1)
    assert info.error == approx(np.sqrt(np.mean(shares**2)))


def test_orders_names_and_the_search_for_an_order():
    sys = random_system(np.random.default_rng(2), 6)
    data = sampled(sys, noise=0.01)
    data = ct.frd(data.frdata, data.omega, inputs="force", outputs="angle")
    models = fw.fitfrd(data, range(9))
    errors = [misfit(one, data) for one in models]
    assert [one.nstates for one in models] == list(range(9))
    assert np.all(np.diff(errors) <= 1e-9)
    assert (models[3].input_labels, models[3].output_labels) == (["force"], ["angle"])
    assert fw.fitfrd(data, max_error=0.02).nstates == np.argmax(np.array(errors) <= 0.02)
    with pytest.warns(fw.ReductionWarning, match="only noise"):
        assert fw.fitfrd(data, max_error=1e-3).nstates <= 8


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_error_against_other_data(dt):
    sys = random_system(np.random.default_rng(2), 6, 2, 1, dt)
    rsys, data = fw.fwbt(sys, 3), sampled(sys, noise=0.1)
    errors = np.linalg.norm(sampled(rsys).frdata - data.frdata, axis=(0, 1))
    assert fw.weighted_error(data, rsys, 3) == approx(3 * np.sqrt(np.mean(errors**2)))
    assert fw.weighted_error(data, rsys, fw.band(2, 99), p="inf") == approx(errors[OMEGA > 2].max())


def test_the_same_call_gives_the_same_model():
    data = sampled(random_system(np.random.default_rng(2), 9, 2, 2), noise=0.1)
    assert np.array_equal(fw.fitfrd(data, 5).A, fw.fitfrd(data, 5).A)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fw.fitfrd(ct.frd([1, np.nan, 2], [1, 2, 3]), 1), "NaN.*2 rad/s; remove"),
        (lambda: fw.fitfrd(ct.frd([1, 2j, 2], [1, 2, 3]), 3), "too few points.*at most 2"),
        (lambda: fw.fitfrd(ct.frd([1, 2j, 2], [1, 2, 40], dt=0.1), 1), "Nyquist"),
        (lambda: fw.fitfrd(sampled(1 / (s + 1)), 1, fw.band(100, 200)), "rad/s"),
        (lambda: fw.fitfrd(sampled(1 / (s + 1), np.arange(900.0)), 601), "limit of 600"),
        (lambda: fw.fitfrd(1 / (s + 1), 1), "use fwh2red"),
        (lambda: fw.fwh2red(sampled(1 / (s + 1)), 1), "fitfrd"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_cable_with_more_than_200_states():
    omega = 2 * np.pi * np.linspace(1e6, 1e9, 600)
    s = 1j * omega
    passed = np.exp(-9e-8 * s - 1e-5 * np.sqrt(s))  # 18 m, with the skin effect
    rsys = fw.fitfrd(ct.frd(passed, omega), 206)
    assert rsys.nstates == 206 and rsys.poles().real.max() < 0
    between = (s[1:] + s[:-1])[5::20] / 2
    assert abs(rsys(between) - np.exp(-9e-8 * between - 1e-5 * np.sqrt(between))).max() < 0.01


@pytest.mark.parametrize("seed", [0, 4])
def test_a_poor_fit_is_announced_and_is_no_worse_than_a_lower_order(seed):
    def stage(s):
        modes = (1130, 0.02, -0.4), (2640, 0.015, 0.5), (5650, 0.01, -0.3), (9420, 0.01, 0.2)
        elastic = sum(k / (s**2 + 2 * zeta * w * s + w**2) for w, zeta, k in modes)
        return (1 / (s**2 + 0.4 * s) + elastic) * np.exp(-3e-4 * s) / (5e-4 * s + 5)

    omega = 2 * np.pi * np.geomspace(3, 2000, 600)
    noise = np.random.default_rng(seed).standard_normal((600, 2)) @ [0.02, 0.02j]
    data = ct.frd(stage(1j * omega) * (1 + noise), omega)
    with pytest.warns(fw.ReductionWarning, match="may differ all over the band"):
        fits = [fw.fitfrd(data, r, Wo="relative", full_output=True) for r in (3, 4)]
    assert fits[1][1].error < fits[0][1].error
    assert abs(fits[1][0](1j * omega[0]) / stage(1j * omega[0])) == approx(1, abs=0.3)
