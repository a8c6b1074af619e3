"""The comparison table, and what the plots draw."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from reference import band_error, random_problem, response

import control_fwmor as fw


def legend(cplt):
    return [text.get_text() for text in cplt.axes[0, 0].get_legend().get_texts()]


def test_compare_marks_unstable_results(beam):
    sys, Wi, Wo = beam
    table = fw.compare(sys, [8, 5], Wi, Wo, methods=["fwbt", "fwhmor"])
    assert table.error["fwbt"] == approx([np.inf, 0.3399], rel=1e-3)
    assert table.error["fwhmor"][1] == approx(
        fw.weighted_error(sys, table.systems["fwhmor"][1], Wi, Wo)
    )
    assert table.stable["fwbt"].tolist() == [False, True] and np.all(table.time["fwhmor"] > 0)
    assert "unstable" in str(table) and "0.2478" in str(table)
    cplt = table.plot()
    assert "fwbt: unstable" in legend(cplt)
    assert cplt.lines[0, 0][1].get_xdata().tolist() == [8]


def test_names_are_escaped_in_html(small):
    sys = ct.ss(small[0], name="<b>arm")
    text = fw.compare(sys, 2, methods={"<i>": ("fwbt", {"gramians": "lin-chiu"})})._repr_html_()
    assert "&lt;b&gt;arm" in text and "&lt;i&gt;" in text and "<b>" not in text


@pytest.mark.parametrize(
    "methods", [[], ["irka"], {"x": ("fwbt", {"tol": 1})}, {"x": ("fwbt", {"solver": "dense"})}]
)
def test_bad_methods(small, methods):
    with pytest.raises((ValueError, TypeError), match=r"methods|no option"):
        fw.compare(small[0], [2], methods=methods)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_error_plot_draws_singular_values(dt):
    sys, Wi, Wo = random_problem(0, dt)
    rsys, style = fw.fwh2red(sys, 2, Wi, Wo), dict(plt.rcParams)
    cplt = fw.error_plot(sys, rsys, Wi, Wo)
    assert isinstance(cplt, ct.ControlPlot) and dict(plt.rcParams) == style
    omega = cplt.lines[0, 0][0].get_xdata()
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    for row, shown in enumerate((sys, sys - rsys)):
        expected = np.linalg.norm(response(shown, points), 2, axis=(1, 2))
        assert cplt.lines[row, 0][0].get_ydata() == approx(expected)


def test_error_plot_shades_the_band_and_takes_options(small):
    _, ax = plt.subplots()
    systems = [fw.fwbt(small[0], 2), ct.ss(1, 1, 1, 0)]
    cplt = fw.error_plot(
        small[0], systems, fw.bandpass(2, 8), ax=ax, label=["a", "b"], title="T", dB=True, Hz=True
    )
    assert cplt.axes[0, 0] is ax and ax.get_title() == "T" and "Hz" in ax.get_xlabel()
    assert {"a", "b (unstable)", "weights' band"} <= set(legend(cplt))
    edges = ax.collections[0].get_paths()[0].vertices[:, 0] * 2 * np.pi
    assert (edges.min(), edges.max()) == approx((2, 8), rel=0.02)


def test_hsv_plot(small):
    sys = small[0] + ct.ss(1, 1, 1, 0)
    cplt = fw.hsv_plot(sys, *small[1:], label="weighted")
    assert cplt.lines[0, 0][0].get_ydata() == approx(fw.weighted_hsv(sys, *small[1:])[1:])
    assert legend(cplt) == ["weighted", "unstable"]


def test_convergence_plot(small):
    info = fw.fwitia(small[0], 2, *small[1:], full_output=True)[1]
    assert tuple(info.plot().lines[0, 0][0].get_ydata()) == info.history
    with pytest.raises(ValueError, match="no history"):
        fw.fwbt(small[0], 2, full_output=True)[1].plot()


def test_dollars_in_names_are_not_mathematics(small):
    sys = ct.c2d(ct.ss(small[0], name="G"), 0.1)
    legend = fw.error_plot(sys, fw.fwbt(sys, 2)).legend[0, 0]
    assert legend.get_texts()[1].get_text() == r"G\$sampled\$reduced order 2"


def test_an_unknown_keyword(small):
    with pytest.raises(TypeError, match=r"omega_limits.*omega=\["):
        fw.error_plot(small[0], 0, omega_limits=[1, 10])


def test_the_history_of_the_refinement_never_rises(small):
    for info in fw.fwh2red(small[0], [1, 2, 3, 4], *small[1:], full_output=True)[1]:
        assert np.diff(info.history).max(initial=0) <= 1e-6 * info.error


def test_data_show_as_points_and_a_band_ends_at_its_edges(small):
    sys, band = small[0], fw.band(2, 5)
    data, rsys = ct.frd(sys, np.geomspace(0.5, 20, 50)), fw.fwbt(sys, 2)
    cplt = fw.error_plot(data, rsys, band, dB=False, Hz=False)
    for line, shown in ((cplt.lines[0, 0][0], sys), (cplt.lines[1, 0][0], sys - rsys)):
        assert line.get_linestyle() == "None"
        assert line.get_ydata() == approx(abs(response(shown, 1j * data.omega)).ravel())
    shaded = cplt.axes[0, 0].collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == approx((2, 5))


def test_default_limits_leave_out_a_far_roll_off():
    sys, band = fw.examples.flexible(), fw.bandpass(10, 16)
    for axes in fw.error_plot(sys, fw.fwbt(sys, 6, band), band, band, dB=False).axes.ravel():
        low, high = axes.get_ylim()
        assert high / low < 1e7


def test_compare_with_a_band_leaves_out_the_iterations(small):
    table = fw.compare(small[0], 2, fw.band(2, 5))
    assert list(table.methods) == ["fwbt", "fwh2red"]
    best = table.systems["fwh2red"][0]
    assert table.error["fwh2red"][0] == approx(band_error(small[0], best, 2, 5))


@pytest.mark.parametrize("dt", [0, 0.01])
def test_plots_follow_the_unit_of_frequency_that_python_control_has(monkeypatch, dt):
    monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", True)
    P, K = ct.tf(1, [1, 1]), ct.tf([4, 40], [1, 23, 60])
    P, K = (one.sample(dt) if dt else one for one in (P, K))
    cplt = fw.error_plot(K, fw.fwbt(K, 1), fw.band(1, 3, Hz=True), dB=False)
    hertz, gains = cplt.lines[0, 0][0].get_data()
    assert gains == approx(K.frequency_response(2 * np.pi * hertz).magnitude)
    shaded = cplt.axes[0, 0].collections[0].get_paths()[0].vertices[:, 0]
    assert [shaded.min(), shaded.max()] == approx([1, 3])
    assert cplt.axes[1, 0].get_xlabel() == "Frequency [Hz]"

    cplt = fw.conred(P, K, 1, full_output=True)[1].plot_loop()
    hertz, gains = cplt.lines[0, 0][0].get_data()
    assert gains == approx(ct.feedback(1, P * K).frequency_response(2 * np.pi * hertz).magnitude)
    assert cplt.axes[0, 0].get_xlabel() == "Frequency [Hz]"
    assert ct.config.defaults["freqplot.Hz"] is True


def test_one_channel_shows_its_phase():
    lag = ct.tf(1, [1, 3, 3, 1])
    plot = fw.error_plot(lag, fw.fwbt(lag, 2), omega=[0.1, 30])
    (phase,) = (axes for axes in plot.figure.axes if axes not in plot.axes)
    omega, degrees = phase.lines[0].get_data()
    assert plot.axes.shape == (2, 1)
    assert degrees == approx(-3 * np.degrees(np.arctan(omega)))


def test_each_channel_has_its_own_scale():
    sys = ct.ss(np.diag([-1.0, -2, -30]), np.ones((3, 1)), [[1e6, 0, 1e6], [0, 1e-3, 1e-3]], 0)
    sys = ct.ss(sys, inputs="valve", outputs=["pressure", "level"])
    plot = fw.error_plot(sys, fw.fwbt(sys, 2, Wo=np.diag([1e-6, 1e3])))
    limits = {axes.get_title(): axes.get_ylim() for axes in plot.figure.axes}
    assert limits["valve to level"][1] < 1e-2 and limits["valve to pressure"][0] > 1e2


@pytest.mark.parametrize("weight", [fw.band(0, 500), fw.lowpass(500)])
def test_a_band_that_begins_at_0_shows_its_slowest_resonance(weight):
    sys = ct.tf(4, [1, 0.1, 4]) + ct.tf(9e4, [1, 10, 9e4]) + ct.tf(1, [1e-4, 1])
    assert fw.error_plot(sys, fw.fwh2red(sys, 4, weight), weight).axes[0, 0].get_xlim()[0] < 1


@pytest.mark.parametrize("side", ["Wi", "Wo"])
def test_error_plot_draws_the_relative_error_under_that_weight(small, side):
    sys = small[0][0, 0]
    rsys = fw.fwbt(sys, 2)
    cplt = fw.error_plot(sys, rsys, **{side: "relative"})
    omega, drawn = cplt.lines[1, 0][0].get_data()
    assert drawn == approx(abs(rsys(1j * omega) / sys(1j * omega) - 1))
    assert cplt.axes[1, 0].get_ylabel() == "Relative error"


def test_the_rigid_mode_of_a_free_structure_is_not_labelled_unstable():
    links = np.eye(5, 6) - np.eye(5, 6, 1)
    chain = fw.second_order(np.eye(6), None, 100 * links.T @ links, *np.eye(6)[[0, 0]], zeta=0.01)
    cplt = fw.error_plot(chain, [fw.fwh2red(chain, 6), ct.ss(1, 1, 1, 0)], label=["a", "b"])
    assert {"a", "b (unstable)"} <= set(legend(cplt))
