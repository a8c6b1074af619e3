import control as ct
import numpy as np
import pytest
from measurements import measure, relative_misfit, white_noise

import control_fwmor as fw
from control_fwmor.optimize.least_order import find_least_order

OMEGA = np.linspace(0.01, 1, 31)


def test_it_waits_for_a_delay():
    data = measure(lambda s: np.exp(-12 * np.pi * s), OMEGA)
    rsys = fw.fitfrd(data, max_error=0.01)
    assert relative_misfit(rsys, data) <= 0.01
    assert rsys.nstates <= 16


def test_it_stops_on_noise():
    data = ct.frd(white_noise(0, 200), np.linspace(0.01, 1, 200))
    with pytest.warns(fw.ReductionWarning, match="would fit only noise"):
        assert fw.fitfrd(data, max_error=0.01).nstates == 0


def test_a_smooth_misfit_is_not_called_noise():
    with pytest.warns(fw.ReductionWarning, match="more states hardly lower it"):
        fw.fitfrd(measure(lambda s: np.exp(12 * np.pi * s), OMEGA), max_error=0.01)


@pytest.mark.parametrize("options", [{"max_error": 0.01}, {"r": 20}])
def test_out_of_time_is_not_blamed_on_the_data(options):
    data = measure(lambda s: np.exp(-12 * np.pi * s), OMEGA)
    with pytest.warns(fw.ReductionWarning) as caught:
        rsys = fw.fitfrd(data, maxtime=1e-9, **options)
    said = " ".join(str(one.message) for one in caught)
    assert "maxtime" in said and "max_error" not in said
    assert rsys.nstates == options.get("r", 0)


def test_a_search_in_strides_ends_at_the_least_order():
    tried = []

    def solve_at(order):
        tried.append(order)
        return order

    found = find_least_order(solve_at, [1, 2, 60, 66, 74, 82], lambda order: order >= 69)
    assert (found.order, found.result, found.is_least) == (69, 69, True)
    assert len(tried) <= 8
