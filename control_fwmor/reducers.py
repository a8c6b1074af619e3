"""The public reducers: their signatures and docstrings. `pipeline/steps.py` does the work."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Literal, SupportsIndex

from .methods.catalog import Balanced, Interpolation, Optimal, Peak
from .pipeline.check import Options
from .pipeline.reduction import reduce
from .runtime import public

Labels = str | list[str] | None
Orders = SupportsIndex | Iterable[SupportsIndex] | None
Passive = bool | Literal["scattering"]
Solver = Literal["auto", "dense", "sparse", "slicot"]
Stop = Literal["poles", "error", "optimality"]
Gramians = Literal["enns", "lin-chiu", "stable", "approximate"]


@public
def fwh2red(
    sys: Any,
    r: Orders = None,
    Wi: Any = None,
    Wo: Any = None,
    *,
    refine: bool = True,
    margin: float | None = None,
    max_gain: float = 2.0,
    match_dc: bool = False,
    passive: Passive = False,
    feedthrough: Literal["keep", "optimal"] = "keep",
    init: Any = "balanced",
    stop: Stop = "poles",
    tol: float = 1e-6,
    maxiter: int = 200,
    maxtime: float | None = None,
    max_error: float | None = None,
    full_output: bool = False,
    solver: Solver = "auto",
    alpha: float | None = None,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Any:
    """Reduce a model to the least frequency-weighted H2 error that can be found.

    Minimizes ``||Wo (sys - rsys) Wi||_2`` over stable models of order `r`. The result is never
    worse than a stable one from `fwbt`. Unstable poles and integrators of `sys` are kept exactly
    and count towards `r`.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, scipy.signal system, SparseSystem or pyMOR LTIModel
        The model, in continuous or discrete time.
    r : int or sequence of int
        The order. A sequence gives a list of models, along which the error never rises.
    Wi, Wo : system, matrix, number, band, "relative", "step" or frd, optional
        The input and output weights. None is the identity, and a SISO weight acts on every
        channel. "relative" is the inverse of `sys`. Measured data are 0 outside their samples.
        "step" gives the nearest step response, with the exact final value.
    refine : bool, default True
        False gives the paper's Algorithm 1 (FWHMOR) alone, whose result may be unstable.
    margin : float, optional
        The least decay rate of a reduced pole, per unit of time. By default the poles decay about
        as fast as the model's slowest, unless that would raise the error by more than 1%.
    max_gain : float, default 2
        The result's peak gain is at most this times that of `sys`, kept poles aside, also in the
        scales of a diagonal weight. It is at least 1, and ``numpy.inf`` lifts the bound. It does
        not apply with ``refine=False``. Of a mesh with accelerometers, only the gain up to the
        first resonance above the weights counts.
    match_dc : bool, default False
        Keep the DC gain exactly, kept poles aside.
    passive : bool or "scattering", default False
        True makes the result positive real, as an impedance or a mobility is, so that it is safe to
        couple to any passive load. "scattering" holds its gain to 1. Both are certified at all
        frequencies. The error may then be larger than that of `fwbt`.
    feedthrough : {"keep", "optimal"}
        "optimal" also chooses D. In continuous time that needs a strictly proper weight. Under
        such a weight, the D of a large structure with accelerometers is always chosen.
    init : "balanced", "modal" or system
        The iteration's first model: that of `fwbt`, the dominant poles, or your own.
    stop : {"poles", "error", "optimality"}
        The quantity whose relative change ends the iteration.
    tol : float
        The change below which the iteration has converged.
    maxiter : int
        The most steps that the iteration may take.
    maxtime : float, optional
        Seconds after which to return the best model so far. The set-up is not interrupted.
    max_error : float, optional
        Instead of `r`: take the smallest order whose relative weighted H2 error is at most this.
    full_output : bool, default False
        Also return a report.
    solver : {"auto", "dense", "sparse", "slicot"}
        How matrix equations are solved. "slicot" sends all to SLICOT, as a cross-check.
    alpha : float, optional
        Poles with a real part (in discrete time, a radius) of at least this are kept exactly.
    name : str, optional
    inputs, outputs : str or list of str, optional
        Names for the result. By default those of `sys` carry over.
    progress : bool, optional
        Show a progress bar. By default it appears after two seconds in a terminal or notebook.
    executor : concurrent.futures.Executor, optional
        Runs the independent factorizations of a sparse model, and shares a list of six or more
        orders with this process. The result is the same as without it.

    Returns
    -------
    rsys : StateSpace, or list of them
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. It prints as a short report.

    Warns
    -----
    ReductionWarning
        If the result is unstable, has not converged, is of a lower order than `r`, or must pass
        the default `max_gain` to match `fwbt`; if it has lost a channel of small gain, or a
        relative error is large at some frequency; if `sys` is not passive and the result
        must be; or if rounding errors make it doubtful.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> rsys, info = fw.fwh2red(sys, 2, Wi, Wo, full_output=True)
    >>> rsys.nstates, info.stable, round(info.error, 5)
    (2, True, 0.00608)
    """
    method = Optimal(
        init, stop, tol, maxiter, maxtime, refine, margin, feedthrough, max_gain, match_dc, passive
    )
    options = Options(
        max_error, full_output, solver, alpha, name, inputs, outputs, progress, executor
    )
    return reduce(method, options, sys, r, Wi, Wo)


@public
def fwhinfred(
    sys: Any,
    r: Orders = None,
    Wi: Any = None,
    Wo: Any = None,
    *,
    margin: float | None = None,
    max_gain: float = 2.0,
    match_dc: bool = False,
    passive: Passive = False,
    maxtime: float | None = None,
    max_error: float | None = None,
    full_output: bool = False,
    solver: Solver = "auto",
    alpha: float | None = None,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Any:
    """Reduce a model to the least peak of the weighted error that can be found.

    Minimizes ``||Wo (sys - rsys) Wi||_inf`` over stable models of order `r`, with D free. In that
    norm the result is never worse than `fwh2red` or a stable `fwbt`.

    Parameters
    ----------
    sys, r, Wi, Wo
        The model, the order or orders, and the weights, as in `fwh2red`.
    margin, max_gain, match_dc, passive, maxtime
        As in `fwh2red`.
    max_error : float, optional
        Instead of `r`: take the smallest order whose peak error is at most this share of the peak
        of the weighted model.
    full_output, solver, alpha, name, inputs, outputs, progress, executor
        As in `fwh2red`.

    Returns
    -------
    rsys : StateSpace, or list of them
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. Its `error` is the peak.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> round(fw.fwhinfred(sys, 4, Wi, Wo, full_output=True)[1].error, 3)
    0.022
    """
    options = Options(
        max_error, full_output, solver, alpha, name, inputs, outputs, progress, executor
    )
    return reduce(Peak(maxtime, margin, max_gain, match_dc, passive), options, sys, r, Wi, Wo)


@public
def fwitia(
    sys: Any,
    r: Orders = None,
    Wi: Any = None,
    Wo: Any = None,
    *,
    init: Any = "balanced",
    stop: Stop = "poles",
    tol: float = 1e-6,
    maxiter: int = 200,
    maxtime: float | None = None,
    max_error: float | None = None,
    full_output: bool = False,
    solver: Solver = "auto",
    alpha: float | None = None,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Any:
    """Reduce a model by frequency-weighted iterative tangential interpolation (FWITIA).

    Each step interpolates at the mirrored poles of the last model. The fixed points are those
    of ``fwh2red(refine=False)``, and like them they may be unstable.

    Parameters
    ----------
    sys, r, Wi, Wo
        The model, the order or orders, and the weights, as in `fwh2red`.
    init, stop, tol, maxiter, maxtime
        The first model and the end of the iteration, as in `fwh2red`.
    max_error, full_output, solver, alpha, name, inputs, outputs, progress, executor
        As in `fwh2red`.

    Returns
    -------
    rsys : StateSpace, or list of them
    info : ReductionInfo, or list of them
        Only with ``full_output=True``.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> round(fw.weighted_error(sys, fw.fwitia(sys, 2, Wi, Wo), Wi, Wo), 5)
    0.00611
    """
    options = Options(
        max_error, full_output, solver, alpha, name, inputs, outputs, progress, executor
    )
    return reduce(Interpolation(init, stop, tol, maxiter, maxtime), options, sys, r, Wi, Wo)


@public
def fwbt(
    sys: Any,
    r: Orders = None,
    Wi: Any = None,
    Wo: Any = None,
    *,
    method: Literal["truncate", "matchdc"] = "truncate",
    gramians: Gramians = "enns",
    match_dc: bool = False,
    max_error: float | None = None,
    full_output: bool = False,
    solver: Solver = "auto",
    alpha: float | None = None,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Any:
    """Reduce a model by frequency-weighted balanced truncation.

    Parameters
    ----------
    sys, r, Wi, Wo
        The model, the order or orders, and the weights, as in `fwh2red`.
    method : {"truncate", "matchdc"}
        Drop the weak states, or hold them at steady state, which keeps the DC gain and changes D.
    gramians : {"enns", "lin-chiu", "stable", "approximate"}
        With two weights, "enns" may give an unstable model. "lin-chiu" and "stable" (Varga and
        Anderson) avoid that, often with a larger error. "approximate" is the paper's A-FWBT.
        Only "enns" takes a `band`, and gives frequency-limited Gramians for it.
    match_dc : bool, default False
        The same as ``method="matchdc"``, for use through `conred` and `control.modred`.
    max_error, full_output, solver, alpha, name, inputs, outputs, progress, executor
        As in `fwh2red`.

    Returns
    -------
    rsys : StateSpace, or list of them
    info : ReductionInfo, or list of them
        Only with ``full_output=True``.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> models = fw.fwbt(sys, [2, 4], Wi, Wo)
    >>> round(fw.weighted_error(sys, models[0], Wi, Wo), 5)
    0.00803
    """
    options = Options(
        max_error, full_output, solver, alpha, name, inputs, outputs, progress, executor
    )
    return reduce(Balanced(method, gramians, match_dc), options, sys, r, Wi, Wo)
