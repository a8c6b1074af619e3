"""A long list of orders, cut into blocks that different processes can solve.

Within a block each order lends starts to the next. The blocks know nothing of each other, and the
cut depends on the list alone. Every block but the first works on a pickled copy of the problem,
wherever it runs. So an executor changes the time, and never the result.
"""

import io
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NoReturn

import numpy as np

from ..methods.solution import Reducer, Solution
from ..problem.problem import Problem
from ..runtime import Run, own_settings

# Makes the function that solves a problem at any order. It must be possible to pickle it.
Beginning = Callable[[Problem, Run], Reducer]

_LEAST_CUT = 6  # orders from which a list is cut in two
_MORE = 16  # further orders for each further block; each block repeats the search at its ends
_FIXED_COST = 8  # an order takes a time in proportion to itself plus this


def solve_in_blocks(
    begin: Beginning, problem: Problem, orders: list[int], executor: Executor | None, run: Run
) -> list[Solution]:
    """Return a solution for each of the rising `orders`."""
    first, *others = _cut(orders)
    solve_at = begin(problem, run)
    if not others:
        return [solve_at(r) for r in first]

    problem.prepare_to_share()
    packed = _dump((begin, problem), _list_left_behind(problem))
    futures = [
        executor.submit(_solve_elsewhere, packed, block, run.time_left, uuid.uuid4().hex)
        for block in others
        if executor is not None
    ]
    try:
        found = [solve_at(r) for r in first]
        for k, block in enumerate(others):
            answer = futures[k].result() if futures else _solve_copy(packed, block, run)
            solutions = _load(answer, [problem, problem.model]) if answer else []
            if not solutions or solutions[0].is_worse_than(found[-1]):
                return found[: len(first)] + [solve_at(r) for r in orders[len(first) :]]
            found += solutions
        return found
    finally:
        for future in futures:
            future.cancel()


def _cut(orders: list[int]) -> list[list[int]]:
    """Cut the orders into blocks that take about equally long."""
    count = 2 + (len(orders) - _LEAST_CUT) // _MORE
    costs = np.array(orders) + _FIXED_COST
    places = (np.cumsum(costs) - costs / 2) * count // costs.sum()
    return [
        [r for r, place in zip(orders, places, strict=True) if place == k]
        for k in np.unique(places)
    ]


def _solve_elsewhere(
    packed: bytes, orders: list[int], maxtime: float | None, ticket: str
) -> bytes | None:
    """`ticket` stops a scheduler from reusing the answer to an equal task."""
    with own_settings():
        return _solve_copy(packed, orders, Run("", False, maxtime))


def _solve_copy(packed: bytes, orders: list[int], run: Run) -> bytes | None:
    """Return the pickled solutions, or None if they need something that the copy lacks."""
    begin, problem = _load(packed, [_LeftBehind(), _LeftBehind()])
    try:
        solve_at = begin(problem, run)
        return _dump([solve_at(r) for r in orders], [problem, problem.model])
    except _LeftBehindError:
        return None


def _list_left_behind(problem: Problem) -> list[Any]:
    """The user's own model may be huge, or impossible to pickle. A search hardly ever needs it."""
    return [problem.original, problem.large]


class _LeftBehindError(Exception):
    pass


class _LeftBehind:
    def __getattr__(self, name: str) -> NoReturn:
        raise _LeftBehindError(name)


def _dump(what: Any, shared: list[Any]) -> bytes:
    """Pickle it, with only the place in the list for each of the `shared` objects."""
    places = {id(one): k for k, one in enumerate(shared) if one is not None}

    class Pickler(pickle.Pickler):
        def persistent_id(self, one: Any) -> int | None:
            return places.get(id(one))

    stream = io.BytesIO()
    Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(what)
    return stream.getvalue()


def _load(packed: bytes, shared: list[Any]) -> Any:
    """Undo `_dump`, with these objects in the places of the shared ones."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    return Unpickler(io.BytesIO(packed)).load()
