"""`lftred` and `lftsyn`: small controllers with the least closed-loop norm."""

from typing import Any

from ..inputs import checks
from ..pipeline.check import Options
from ..pipeline.steps import run_job
from ..runtime import public
from .design_job import DesignJob
from .generalized import check_plants, check_systems
from .pid import check_structure


@public
def lftred(
    G: Any,
    K: Any,
    r: Any = None,
    p: Any = "inf",
    *,
    structure: str | None = None,
    max_loss: float | None = None,
    maxtime: float | None = None,
    full_output: bool = False,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    progress: bool | None = None,
) -> Any:
    """Reduce a controller so that the closed loop ``G.lft(Kr)`` has the least norm found.

    This is the call after `control.hinfsyn`, `mixsyn`, `h2syn` or mu-synthesis. Balanced
    reductions of `K` give the starts, and a descent on the true closed loop does the rest.

    Parameters
    ----------
    G : system, or list of them
        The generalized plant, as `control.hinfsyn` takes it and `control.augw` makes it. Its last
        inputs and outputs are those of `K`. For a list, the largest norm is minimized.
    K : system
        A controller that stabilizes `G`, or the first of a list, with ``u = K y``.
    r : int or sequence of int
        The order, which may be 0. A sequence gives a list.
    p : "inf" or 2
        The H-infinity norm or the H2 norm.
    structure : {"pi", "pid"}, optional
        Instead of `r`: one such controller on each channel, as in `lftsyn`.
    max_loss : float, optional
        Instead of `r`: take the least order found whose norm exceeds that with `K` by no more
        than this share, such as 0.05.
    maxtime, full_output, name, inputs, outputs, progress
        As in `fwh2red`.

    Returns
    -------
    Kr : StateSpace, or list of them
        With the signal names of `K`. Its feedthrough is free wherever the norm stays finite.
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. It has `norm_before`, `norm_after` and the loop's margins,
        and ``plot_loop()``. A list has ``plot()``, of the norm against the order.

    Warns
    -----
    ReductionWarning
        If no stabilizing controller of that order is found, or `maxtime` ends the search.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> P = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2
    >>> weights = (s / 1.5 + 10) / (s + 0.001), ct.tf(1, 1)
    >>> K = ct.mixsyn(P, *weights)[0]
    >>> Kr, info = fw.lftred(ct.augw(P, *weights), K, 3, full_output=True)
    >>> K.nstates, Kr.nstates, round(info.norm_before, 2), round(info.norm_after, 2)
    (4, 3, 1.37, 1.37)
    """
    options = Options(
        None, full_output, name=name, inputs=inputs, outputs=outputs, progress=progress
    )
    systems = check_systems(G, K, checks.check_norm_order(p) == 2)
    structure = check_structure(structure, r, systems.named.shape)
    if (r is None and structure is None) == (max_loss is None):
        fault = "one is needed" if max_loss is None else "not both"
        raise ValueError(f"give either the order r or max_loss, or else a structure; {fault}")
    if max_loss is not None:
        max_loss = checks.check_number(max_loss, "max_loss", least=0)
    return run_job(DesignJob("lftred", systems, r, structure, max_loss, maxtime, options))


@public
def lftsyn(
    G: Any,
    nmeas: int,
    ncon: int,
    r: Any = None,
    p: Any = "inf",
    *,
    structure: str | None = None,
    maxtime: float | None = None,
    full_output: bool = False,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    progress: bool | None = None,
) -> Any:
    """Design the controller of order `r`, or the PID, with the least norm of ``G.lft(K)`` found.

    It needs no controller to start from. The plant may be unstable, discrete or singular, which
    means that some controls cost nothing or some measurements are free of noise.

    Parameters
    ----------
    G : system, or list of them
        The generalized plant, as `control.hinfsyn` takes it and `control.augw` makes it. For a
        list, one controller serves all, and the largest norm is minimized.
    nmeas, ncon : int
        The numbers of measurements and of controls. They are the last outputs and inputs of `G`.
    r : int or sequence of int, optional
        The order, where 0 is a static gain. A sequence gives a list. With neither `r` nor
        `structure`, it is the order of `G`.
    p : "inf" or 2
        The H-infinity norm or the H2 norm.
    structure : {"pi", "pid"}, optional
        Instead of `r`: ``kp + ki / s + kd s / (tf s + 1)`` from each measurement to the control
        of the same index. In discrete time it is sampled by Tustin's rule.
    maxtime, full_output, name, inputs, outputs, progress
        As in `fwh2red`.

    Returns
    -------
    K : StateSpace, or list of them
        For ``u = K y``. Its signals have the names of the measurements and controls of `G`.
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. It has `norm_after`, the loop's margins, the `gains` of a
        PID, a report on each of the `plants`, and ``plot_loop()``.

    Raises
    ------
    ValueError
        If `G` has an unstable mode that the controls do not reach or the measurements do not show.

    Warns
    -----
    ReductionWarning
        If no stabilizing controller is found, or `maxtime` ends the search.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> G = ct.augw(1 / (s + 1) ** 3, (s / 2 + 0.3) / (s + 3e-4), ct.tf(0.1, 1))
    >>> K, info = fw.lftsyn(G, 1, 1, structure="pi", full_output=True)
    >>> print(info.gains["kp"].round(1), info.gains["ki"].round(1), round(info.norm_after, 1))
    [1.] [0.3] 0.9
    """
    options = Options(
        None, full_output, name=name, inputs=inputs, outputs=outputs, progress=progress
    )
    systems = check_plants(G, nmeas, ncon, checks.check_norm_order(p) == 2)
    structure = check_structure(structure, r, systems.named.shape)
    if r is None and structure is None:
        r = max(plant.G.n for plant in systems.plants)
    return run_job(DesignJob("lftsyn", systems, r, structure, None, maxtime, options))
