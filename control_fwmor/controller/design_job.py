"""The five steps of `lftred` and `lftsyn`, which differ only in what they are given."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..info import ReductionInfo
from ..inputs import checks
from ..inputs.names import choose_names
from ..linalg.base import Array, Breakdown, largest
from ..lti.stability import is_stable
from ..lti.system import System
from ..pipeline.check import Options
from ..pipeline.report import add_loops, describe_loop
from ..pipeline.steps import Job, Request
from ..runtime import Run
from . import pid
from .design import Design
from .generalized import Systems


class Designed(NamedTuple):
    K: System
    gains: dict[str, Array] | None = None  # of a PI or a PID


class DesignJob(Job[Design, Designed]):
    """One of `r`, `structure` and `max_loss` says what controller is wanted."""

    def __init__(
        self,
        title: str,
        systems: Systems,
        r: Any,
        structure: str | None,
        max_loss: float | None,
        maxtime: Any,
        options: Options,
    ) -> None:
        self._systems = systems
        self._orders = [] if r is None else checks.check_orders(r)
        self._structure = structure
        self._max_loss = max_loss
        named = systems.named
        names = choose_names(named, options.name, options.inputs, options.outputs)
        maxtime = checks.check_time_limit(maxtime)
        self.request = Request(title, options, maxtime, checks.is_sequence(r), named.dt, names)

    @property
    def _highest_order(self) -> int:
        """More states than a plant has do not help, unless there are other plants to serve."""
        if self._systems.K is not None:
            return self._systems.K.n
        return sum(plant.G.n for plant in self._systems.plants)

    def prepare(self, run: Run) -> Design:
        return Design(self._systems.plants, self._systems.K, run)

    def solve(self, problem: Design, run: Run) -> list[Designed]:
        if self._structure:
            return [self._tune_gains(problem, self._structure)]
        if self._max_loss is not None:
            if np.inf in problem.full_norms:
                failed = problem.plants[problem.full_norms.index(np.inf)]
                raise ValueError(
                    f"max_loss is a share of the norm with K, which is infinite for {failed.label}"
                    "; give an order r instead"
                )
            return [Designed(problem.minimize_order(self._max_loss))]
        # Higher orders come first, as their results are good starts for the lower ones.
        orders = [min(r, self._highest_order) for r in self._orders]
        found = {r: problem.minimize(r) for r in sorted(set(orders), reverse=True)}
        return [Designed(found[r]) for r in orders]

    def _tune_gains(self, problem: Design, structure: str) -> Designed:
        if not problem.free_D.diagonal().all():
            raise ValueError(
                f"with structure={structure!r} the H2 norm is infinite, as the proportional gain "
                "passes w straight to z; use p='inf', or make the weights on the controls or on "
                "the sensor noise strictly proper"
            )
        dt = self.request.dt
        found = problem.minimize_from(pid.make_starts(structure, problem.objective, dt))
        if found is None:
            raise Breakdown("no loop with this structure could be evaluated")
        gains = pid.get_gains(found)
        return Designed(pid.realize(gains, dt), gains)

    def verify(self, problem: Design, solutions: list[Designed], run: Run) -> list[str]:
        title = self.request.title
        loops = [plant.close(problem.K) for plant in problem.plants] if problem.K else []
        messages = [loop.locate(message) for loop in loops for message in loop.warnings]
        if run.expired:
            messages.append("it reached maxtime, so the result is the best so far; allow more time")
        warnings = [f"{title}: {message}" for message in messages]
        for r, found in zip(self._orders or [solutions[0].K.n], solutions, strict=True):
            asked = f"structure={self._structure!r}" if self._structure else f"r={r}"
            warnings += [f"{title}, {asked}: {one}" for one in self._check(problem, found, r, run)]
        return warnings

    def _check(self, problem: Design, found: Designed, r: int, run: Run) -> Iterator[str]:
        loops = [plant.close(found.K) for plant in problem.plants]
        for loop in loops:
            yield from map(loop.locate, loop.warnings)
        if unstable := [loop.label or "G" for loop in loops if not loop.stable]:
            kind, cure = "order", "ask for a higher order"
            if self._structure:
                kind, cure = "structure", "check the pairing of the channels, or give an order r"
            if run.expired:
                cure = "allow more time"
            elif len(loops) > 1:
                cure += ", or narrow the set of plants"
            elif problem.K and not self._structure:
                cure += ", or give max_loss"
            yield (
                f"no controller of this {kind} was found that stabilizes "
                f"{'all plants' if len(loops) > 1 else 'G'}, so the closed loop with "
                f"{', '.join(unstable)} is unstable; {cure}"
            )
        elif problem.plants[0].h2 and problem.measure(found.K) == np.inf:
            yield (
                "the H2 norm is infinite, as no one controller cancels the feedthrough from w to z "
                "of all plants; use p='inf', or make the weights on that path strictly proper"
            )
        if r > found.K.n == self._highest_order:
            if problem.K:
                yield f"K and the result have order {found.K.n}; ask for no more, or use lftsyn"
            else:
                yield f"G and the result have order {found.K.n}; ask for no more"

    def get_system(self, solution: Designed) -> System:
        return solution.K

    def make_info(self, problem: Design, solution: Designed, run: Run) -> ReductionInfo:
        K, gains = solution
        each = []
        for k, plant in enumerate(problem.plants):
            before = plant.close(problem.K) if problem.K else None
            fields = describe_loop(before, plant.close(K), self.request.dt)
            fields["norm_before"] = problem.full_norms[k] if problem.K else None
            fields["norm_after"] = plant.measure(K)
            each.append(fields)
        info = ReductionInfo(
            method=self.request.title,
            order=K.n,
            stable=bool(gains) or is_stable(K),
            kept=K.m if gains else 0,
            converged=all(fields["closed_loop_stable"] for fields in each) and not run.expired,
            active_bounds=("gain",)
            if largest(K.D) > 0.999 * problem.largest_D and not gains
            else (),
            gains=gains,
        )
        return add_loops(info, each, "norm_after")
