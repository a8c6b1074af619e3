"""`lftred`: its signature, and its five steps."""

from typing import Any

from ..info import ReductionInfo
from ..inputs import checks
from ..inputs.names import choose_names
from ..lti.stability import is_stable
from ..lti.system import System
from ..pipeline.check import Options
from ..pipeline.report import add_loops, describe_loop
from ..pipeline.steps import Job, Request, run_job
from ..runtime import Run, public
from .design import Design, check_systems


@public
def lftred(
    G: Any,
    K: Any,
    r: Any = None,
    p: Any = "inf",
    *,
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
    G : system
        The generalized plant, as `control.hinfsyn` takes it and `control.augw` makes it. Its last
        inputs and outputs are those of `K`.
    K : system
        A controller that stabilizes `G`, with ``u = K y``.
    r : int or sequence of int
        The order, which may be 0. A sequence gives a list.
    p : "inf" or 2
        The H-infinity norm or the H2 norm.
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
    return run_job(_LftJob(G, K, r, p, max_loss, maxtime, options))


class _LftJob(Job[Design, System]):
    def __init__(
        self, G: Any, K: Any, r: Any, p: Any, max_loss: Any, maxtime: Any, options: Options
    ) -> None:
        self._h2 = checks.check_norm_order(p) == 2
        self._orders = _check_orders(r, max_loss)
        self._max_loss = max_loss
        maxtime = checks.check_time_limit(maxtime)
        self._G, self._K, controller = check_systems(G, K)
        names = choose_names(controller, options.name, options.inputs, options.outputs)
        several = checks.is_sequence(r)
        self.request = Request("lftred", options, maxtime, several, controller.dt, names)

    def prepare(self, run: Run) -> Design:
        return Design(self._G, self._K, self._h2, run)

    def solve(self, problem: Design, run: Run) -> list[System]:
        if not self._orders:
            return [problem.minimize_order(self._max_loss)]
        # Higher orders come first, as their results are good starts for the lower ones.
        found = {r: problem.minimize(r) for r in sorted(set(self._orders), reverse=True)}
        return [found[r] for r in self._orders]

    def verify(self, problem: Design, solutions: list[System], run: Run) -> list[str]:
        warnings = [f"lftred: {message}" for message in problem.loop.warnings]
        if run.expired:
            warnings.append(
                "lftred: it reached maxtime, so the result is the best so far; allow more time"
            )
        for r, K in zip(self._orders or [solutions[0].n], solutions, strict=True):
            loop = problem.close(K)
            messages = list(loop.warnings)
            if not loop.stable:
                messages.append(
                    "no controller of this order was found that stabilizes G, so the closed loop "
                    "is unstable; ask for a higher order, or give max_loss"
                )
            if r > self._K.n:
                messages.append(f"K and the result have order {self._K.n}; ask for no more")
            warnings += [f"lftred, r={r}: {message}" for message in messages]
        return warnings

    def get_system(self, solution: System) -> System:
        return solution

    def make_info(self, problem: Design, solution: System, run: Run) -> ReductionInfo:
        loop = problem.close(solution)
        info = ReductionInfo(
            method="lftred",
            order=solution.n,
            stable=is_stable(solution),
            converged=loop.stable and not run.expired,
            norm_before=problem.full_norm,
            norm_after=problem.measure(solution),
        )
        return add_loops(info, [describe_loop(problem.loop, loop, self.request.dt)], "norm_after")


def _check_orders(r: Any, max_loss: Any) -> list[int]:
    if (r is None) == (max_loss is None):
        fault = "one is needed" if r is None else "not both"
        raise ValueError(f"give either the order r or max_loss; {fault}")
    if r is None:
        checks.check_number(max_loss, "max_loss", least=0)
    return [] if r is None else checks.check_orders(r)
