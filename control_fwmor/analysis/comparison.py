"""Several methods at several orders, side by side."""

import dataclasses
import html
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from ..inputs import checks
from ..inputs.names import given_name, make_state_space
from ..large.growth import Goal
from ..linalg.base import Array
from ..lti.weights import are_rational
from ..methods.catalog import METHODS, Method
from ..methods.solution import Solution
from ..pipeline.check import Call, Options, check, sort_keywords
from ..pipeline.prepare import prepare
from ..pipeline.solve import solve_at_orders
from ..pipeline.verify import check_solution
from ..plots.figure import escape_label, escape_name
from ..plots.orders import draw_methods_by_order
from ..problem.problem import Problem
from ..runtime import Run, public, warn
from .plots import check_labels

_ALIASES: dict[str, tuple[str, dict[str, Any]]] = {
    **{name: (name, {}) for name in METHODS},
    "fwhmor": ("fwh2red", {"refine": False}),
}
_USUAL = "fwbt", "fwitia", "fwhmor", "fwh2red"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. It prints as a table, and shows as one in a notebook.

    Attributes
    ----------
    methods : tuple of str
    orders : tuple of int
    error, stable, converged, time : dict of ndarray
        For each method, one entry per order. The weighted H2 error of an unstable model is
        ``inf``. Times are in seconds, without the set-up that all methods share.
    systems : dict of list of StateSpace
    estimated : bool
        Whether the errors come from the small surrogate of a sparse model.
    """

    methods: tuple[str, ...]
    orders: tuple[int, ...]
    error: dict[str, Array]
    stable: dict[str, Array]
    converged: dict[str, Array]
    time: dict[str, Array]
    systems: dict[str, list[ct.StateSpace]]
    estimated: bool
    _name: str | None

    def plot(
        self, *, ax: Any = None, label: Any = None, title: str | None = None, **style: Any
    ) -> ct.ControlPlot:
        """Plot the error against the order. Crosses above the curves mark unstable results."""
        labels = check_labels(label, list(self.error))
        return draw_methods_by_order(self.orders, self.error, self.stable, labels, ax, title, style)

    def __repr__(self) -> str:
        rows = list(self._rows())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([self._caption(), *lines])

    def _repr_html_(self) -> str:
        rows = [
            "".join(f"<{tag}>{html.escape(escape_label(cell))}</{tag}>" for cell in row)
            for k, row in enumerate(self._rows())
            for tag in ["td" if k else "th"]
        ]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        caption = html.escape(escape_name(self._caption()))
        return f"<table><caption>{caption}</caption>{body}</table>"

    def _caption(self) -> str:
        text = ("Estimated weighted" if self.estimated else "Weighted") + " H2 error"
        text += f" for {self._name}" if self._name else ""
        text += ", and in brackets the time in seconds"
        return text + ("" if all(map(all, self.converged.values())) else "; * not converged")

    def _rows(self) -> Iterator[list[str]]:
        yield ["order", *self.methods]
        for k, order in enumerate(self.orders):
            cells = [str(order)]
            for method in self.methods:
                text = f"{self.error[method][k]:#.4g}" if self.stable[method][k] else "unstable"
                mark = "" if self.converged[method][k] else "*"
                cells.append(f"{text}{mark} ({self.time[method][k]:.2f})")
            yield cells


@public
def compare(
    sys: Any,
    orders: Any,
    Wi: Any = None,
    Wo: Any = None,
    methods: Any = _USUAL,
    *,
    solver: str = "auto",
    alpha: float | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Reduce a model with several methods to several orders.

    Unstable and unconverged results are marked in the table, and so raise no warning.

    Parameters
    ----------
    sys : system
    orders : int or sequence of int
    Wi, Wo : weight, optional
        The weights, as in `fwh2red`.
    methods : sequence of str, or dict
        Any of "fwbt", "fwitia", "fwh2red", "fwhinfred" and "fwhmor", which is
        ``fwh2red(refine=False)``. The default leaves out those that cannot take the weights.
        A dict maps labels of your own to a name, or to a name and its options, as in
        ``{"Lin-Chiu": ("fwbt", {"gramians": "lin-chiu"})}``.
    solver, alpha, progress, executor
        As in `fwh2red`.

    Returns
    -------
    Comparison
        It prints as a table, and has ``.plot()``.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> table = fw.compare(sys, [2, 4], Wi, Wo, methods=["fwbt", "fwh2red"])
    >>> table.error["fwh2red"].round(5).tolist()
    [0.00608, 0.0031]
    >>> cplt = table.plot()
    """
    wanted = checks.check_orders(orders, "orders")
    chosen = _parse_methods(methods)
    options = Options(None, True, solver, alpha, progress=progress, executor=executor)
    call = check(Method(), options, sys, wanted, Wi, Wo)
    if methods is _USUAL and (call.step or not are_rational(call.Wi, call.Wo)):
        chosen = _parse_methods(["fwbt", "fwh2red"])
    if call.step:
        chosen = {label: method.for_step() for label, method in chosen.items()}
    for method in chosen.values():
        method.check(call.Wi, call.Wo, None)
    with Run("compare", progress) as run:
        goal = Goal(max(wanted), dc=any(one.keeps_dc for one in chosen.values()))
        problem = prepare(call, run, goal)
    for message in problem.warnings:
        warn(f"compare: {message}")
    problem.enns.rank()  # shared by all methods, so done before their clocks start
    rows = {
        key: _time_method(key, replace(call, method=one), problem) for key, one in chosen.items()
    }

    def column(field: str) -> dict[str, Array]:
        return {key: np.array([getattr(one, field) for one, _ in row]) for key, row in rows.items()}

    seconds = {key: np.array([seconds for _, seconds in row]) for key, row in rows.items()}
    systems = {
        key: [make_state_space(one.complete, call.model.dt, **call.names) for one, _ in row]
        for key, row in rows.items()
    }
    return Comparison(
        tuple(chosen), call.orders, column("error"), column("stable"), column("converged"),
        seconds, systems, call.estimated or problem.uncertainty is not None, given_name(sys),
    )  # fmt: skip


def _time_method(label: str, call: Call, problem: Problem) -> list[tuple[Solution, float]]:
    rising = sorted(set(call.orders))
    found = {}
    with Run(label, call.options.progress, call.method.time_limit) as run:
        solutions = solve_at_orders(call.method, problem, run, rising)
        for r in rising:
            began = time.perf_counter()
            one = next(solutions)
            fields = {field.name: getattr(one, field.name) for field in dataclasses.fields(one)}
            found[r] = Solution(**fields), time.perf_counter() - began  # measured in the H2 norm
    for r, (solution, _) in found.items():
        if solution.stable and solution.converged:
            for message in list(check_solution(call, solution, r))[:1]:
                warn(f"{label}, r={r}: {message}")
    return [found[r] for r in call.orders]


def _parse_methods(methods: Any) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        listed = list(methods) if checks.is_sequence(methods) else [methods]
        methods = {
            checks.check_choice(name, "each of methods", tuple(_ALIASES)): name for name in listed
        }
    if not methods:
        raise ValueError("methods is empty; name at least one")
    chosen = {}
    for label, entry in methods.items():
        paired = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)
        name, options = entry if paired else (entry, {})
        name, preset = _ALIASES[checks.check_choice(name, "each of methods", tuple(_ALIASES))]
        method, common = sort_keywords(name, preset | dict(options))
        if common != Options() or not isinstance(getattr(method, "init", ""), str):
            raise ValueError(
                f"the options of {label!r} in methods must be the method's own and suit every "
                "order; give solver, alpha, progress and executor to compare itself"
            )
        chosen[str(label)] = method
    return chosen
