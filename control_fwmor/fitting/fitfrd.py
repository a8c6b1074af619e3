"""`fitfrd`: its signature, and its five steps."""

from typing import Any, Literal, NamedTuple

import numpy as np

from ..info import ReductionInfo
from ..inputs import checks
from ..inputs.measured import Measured, convert_measured, convert_network, is_network
from ..inputs.names import choose_names
from ..linalg.base import Array
from ..lti.system import System
from ..optimize.models.data import DataTable
from ..optimize.models.outside import OutsideBound
from ..pipeline.check import Options, check_orders
from ..pipeline.steps import Job, Request, run_job
from ..reducers import Labels, Orders, Passive
from ..runtime import Run, public
from .channels import check_channels
from .diagnosis import Diagnosis, check_relative_error
from .evidence import Fitted, Fitting
from .least_order import RisingFits
from .magnitude import MagnitudeJob
from .residuals import is_noise
from .samples import NYQUIST, weight_samples
from .wishes import Wishes, check_wishes

_HIGHEST = 600  # order


@public
def fitfrd(
    data: Any,
    r: Orders = None,
    Wi: Any = None,
    Wo: Any = None,
    *,
    max_error: float | None = None,
    stable: bool = True,
    passive: Passive = False,
    feedthrough: Literal["optimal", "zero"] = "optimal",
    match_dc: Any = False,
    max_gain: float | None = None,
    magnitude: bool | Literal["cover"] = False,
    maxtime: float | None = None,
    full_output: bool = False,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
    progress: bool | None = None,
) -> Any:
    """Fit a model with `r` states in all to a measured frequency response.

    Minimizes the sum of ``|Wo (data - rsys) Wi|^2`` over the samples. No resonance
    is narrower than the spacing of the samples, and the gain beyond them stays near what they
    show, unless they prove otherwise.

    Parameters
    ----------
    data : control.frd or skrf.Network
        In rad/s, with any number of channels. The frequencies may be unsorted or repeated. Its
        `dt` and signal names carry over. Of a `Network`, the scattering parameters are fitted.
    r : int or sequence of int
        The order. A sequence gives a list of models, along which the error never rises.
    Wi, Wo : system, matrix, number, band, "relative" or frd, optional
        The weights, as in `fwh2red`.
    max_error : float, optional
        Instead of `r`: take the smallest order whose relative RMS error is at most this.
    stable : bool, default True
        False allows unstable poles, as for a plant that was measured in a closed loop.
    passive : bool or "scattering", default False
        As in `fwh2red`. For a `Network`, True means "scattering".
    feedthrough : {"optimal", "zero"}
        Whether D is fitted too, or is 0.
    match_dc : bool, number or matrix, default False
        True makes the model pass through the sample at frequency 0. A value is its DC gain.
    max_gain : float, optional
        Beyond the data, the gain is at most this times the largest measured one. By default it
        stays near the gain at the ends of the data, unless they prove more. ``numpy.inf`` gives
        the plain least-squares fit.
    magnitude : bool or "cover", default False
        True ignores the phase of one channel, and fits the logarithm of its gain by a stable,
        minimum-phase model. "cover" gives such a model with a gain at or above every sample, and
        with the least largest ratio to them.
    maxtime, full_output, name, inputs, outputs, progress
        As in `fwh2red`.

    Returns
    -------
    rsys : StateSpace, or list of them
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. Its `error` is the RMS of the weighted misfit.

    Warns
    -----
    ReductionWarning
        If only an unstable model fits, if the height of a resonance or the response beyond the
        data is doubtful, if the phases seem to be in degrees, if the gain spans too many decades,
        if a channel of small gain is lost, if the data have no phase, if they are not passive and
        the model must be, if `max_error` is out of reach, or if the highest order is far off under
        "relative".

    Examples
    --------
    >>> omega = np.geomspace(0.01, 10, 300)
    >>> delayed = ct.frd(np.exp(-2j * omega) / (3j * omega + 1), omega)
    >>> rsys, info = fw.fitfrd(delayed, max_error=0.03, full_output=True)
    >>> rsys.nstates, info.stable
    (5, True)
    """
    options = Options(
        max_error, full_output, name=name, inputs=inputs, outputs=outputs, progress=progress
    )
    if is_network(data) and checks.check_passive(passive):
        passive = "scattering"
    given = convert_measured(convert_network(data), "data")
    wishes = check_wishes(given, stable, feedthrough, match_dc, max_gain, passive)
    is_cover = isinstance(magnitude, str) and magnitude == "cover"
    if not (is_cover or isinstance(magnitude, bool | np.bool_)):
        raise ValueError(f"magnitude must be True, False or 'cover'; got {magnitude!r}")
    if not magnitude:
        return run_job(_FitJob(given, r, Wi, Wo, options, wishes, maxtime))
    if passive or max_gain or wishes.steady is not None or not stable:
        raise ValueError(
            "magnitude gives a stable, minimum-phase model, and does not go with passive, "
            "match_dc, max_gain or stable=False; drop those"
        )
    rolls_off = not wishes.free_feedthrough
    return run_job(MagnitudeJob(given, r, (Wi, Wo), is_cover, rolls_off, options, maxtime))


class _Problem(NamedTuple):
    fitting: Fitting
    diagnosis: Diagnosis


class _FitJob(Job[_Problem, Fitted]):
    def __init__(
        self,
        given: Measured,
        r: Any,
        Wi: Any,
        Wo: Any,
        options: Options,
        wishes: Wishes,
        maxtime: Any,
    ) -> None:
        self._source = given.source
        self._orders = check_orders(r, options)
        self._wishes = wishes
        names = choose_names(given.outline, options.name, options.inputs, options.outputs, "fitted")
        self._seen = seen = weight_samples(given, Wi, Wo, options.progress)
        self._table = wishes.make_table(seen)
        self._least = 0 if wishes.free_feedthrough or wishes.steady is None else min(given.shape)
        if min(self._orders, default=self._least) < self._least:
            raise ValueError(
                f"r={min(self._orders)} is too small for match_dc: with D = 0, the DC gain needs "
                f"an order of {self._least}; ask for that"
            )
        self._highest = _check_order(self._table, given.shape, max(self._orders, default=0))
        maxtime = checks.check_time_limit(maxtime)
        self.request = Request("fitfrd", options, maxtime, checks.is_sequence(r), seen.dt, names)

    def prepare(self, run: Run) -> _Problem:
        fitting = Fitting(self._table, self._wishes, run)
        return _Problem(fitting, Diagnosis(fitting, float(self._seen.dt or 0)))

    def solve(self, problem: _Problem, run: Run) -> list[Fitted]:
        max_error = self.request.options.max_error
        if max_error is None:
            return problem.fitting.fit_orders(list(self._orders))
        return [
            RisingFits(problem.fitting, problem.diagnosis, max_error).find(
                self._least, self._highest
            )
        ]

    def verify(self, problem: _Problem, solutions: list[Fitted], run: Run) -> list[str]:
        noise_free = None
        if self._wishes.passivity is not None:
            best = min((one.free for one in solutions), key=lambda one: one.error)
            noise_free = problem.fitting.to_system(best) if is_noise(best) else None
        warnings = [f"fitfrd: {one}" for one in self._wishes.check_data(self._seen, noise_free)]
        highest = max(one.system.n for one in solutions)
        for fitted in solutions:
            messages = problem.diagnosis.find_warnings(fitted)
            messages += check_channels(fitted.system, self._seen, self._source)
            messages += fitted.warnings
            # The lower orders of a list are for comparison. Any other warning gives the cause.
            if self._seen.relative and fitted.system.n == highest and not messages:
                messages += check_relative_error(fitted)
            messages += self._wishes.check_fit(fitted.system, self._seen)
            if run.expired:
                messages.append(
                    "it reached maxtime, so the result is the best model so far; allow more time"
                )
            warnings += [f"fitfrd, r={fitted.system.n}: {message}" for message in messages]
        return warnings

    def get_system(self, solution: Fitted) -> System:
        return solution.system

    def make_info(self, problem: _Problem, solution: Fitted, run: Run) -> ReductionInfo:
        descent = solution.descent
        seen = self._seen
        misfit = seen.left @ seen.compute_misfit(solution.system) @ seen.right
        error = float(np.linalg.norm(misfit)) / len(misfit) ** 0.5
        history = (*descent.history[:-1], error)
        active_bounds = descent.bounds.find_active(descent.form.poles)
        constraints = descent.bounds.constraints
        if isinstance(constraints, OutsideBound):
            names = (one.bound_name for one in constraints.list_all() if one.limit < np.inf)
            active_bounds += tuple(dict.fromkeys(names))
        return ReductionInfo(
            method="fitfrd",
            order=descent.order,
            error=error,
            relative_error=error / self._table.norm,
            stable=not np.any(np.linalg.eigvals(descent.form.A).real > 0),
            converged=descent.has_converged(run),
            iterations=len(history),
            history=history,
            active_bounds=active_bounds,
            _error="RMS error",
            _measure="RMS error",
        )


def _check_order(table: DataTable, shape: tuple[int, int], order: int) -> int:
    """Return the highest order that the data determine, and refuse an `order` above it."""
    distinct: Array = np.unique(table.omega)
    p, m = shape
    known = (2 * len(distinct) - int(np.isin(distinct, (0, NYQUIST)).sum())) * p * m
    highest = (known - p * m) // (p + m)
    if order > highest:
        raise ValueError(
            f"data has too few points for r={order}: its {len(distinct)} frequencies determine at "
            f"most {highest} states; lower the order, or measure more frequencies"
        )
    if order > _HIGHEST:
        raise ValueError(f"r={order} is above the limit of {_HIGHEST}; fit one band at a time")
    return min(highest, _HIGHEST)
