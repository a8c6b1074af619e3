"""Independent sparse factorizations, here or on the workers of an executor.

A task names its model by a token. The matrices travel only to a worker that reports that it
lacks them, and a worker keeps no model but the latest.
"""

import os
import uuid
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg as la

from ..linalg.base import Array, largest
from ..runtime import own_settings
from ..sparse.pencil import SparsePencil

_own: dict[str, SparsePencil] = {}
_received: dict[str, SparsePencil] = {}


def _inherit_models() -> None:
    """A forked worker treats the models that it finds as received, so that it drops them later."""
    _received.update(_own)
    _own.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inherit_models)


@dataclass(frozen=True, eq=False)
class Probe:
    """Solves at one shift, along directions in the spaces of the inputs and the outputs."""

    shift: complex
    inputs: Array
    outputs: Array
    moments: int


def compute_krylov_vectors(model: SparsePencil, probe: Probe) -> Array:
    """Return real columns that span the right and left moments, from one factorization."""
    model = replace(model, kept=[])
    blocks = []
    shift = model.avoid_pole(probe.shift)
    for side, directions in ((model, probe.inputs), (model.dual(), probe.outputs)):
        basis = np.zeros((model.n, 0))
        rhs = side.forcing(shift) @ directions
        if not shift:
            rhs = np.hstack([B @ directions for _, B in side.inputs_by_power])
        rhs = rhs[:, rhs.any(axis=0)]
        for _ in range(probe.moments):
            if not rhs.any():
                break
            solved = side.solve(shift, rhs / largest(rhs))
            basis = la.qr(np.hstack([basis, solved]), mode="economic", check_finite=False)[0]
            rhs = _form_next_forces(side, shift, basis[:, -rhs.shape[1] :])
        blocks += [basis.real, basis.imag] if np.iscomplexobj(basis) else [basis]
    return np.hstack(blocks)


def _form_next_forces(model: SparsePencil, shift: complex, X: Array) -> Array:
    """Return the forces of the next moment.

    At rest, those of a structure's damping add too little.
    """
    slope = model.slope(shift, X)
    if model.degree == 1 or shift.imag:
        return slope
    return np.asarray(sum(F / (largest(F) or 1.0) for F in (slope, model.mass(X))))


def _work(token: str, probe: Probe, model: SparsePencil | None, ticket: str) -> Array | None:
    """Solve on a worker. `ticket` stops a scheduler from reusing the answer to an equal task."""
    if model is not None:
        _received.clear()
        _received[token] = model
    model = model or _own.get(token) or _received.get(token)
    if model is None:
        return None
    with own_settings():
        return compute_krylov_vectors(model, probe)


class Workers:
    def __init__(self, model: SparsePencil, executor: Executor | None) -> None:
        # Neither a factorization nor the user's function can be sent.
        self._model = replace(model, kept=[], zeta=None)
        self._choose_shift = model.choose_shift
        self._executor = executor
        self._token = uuid.uuid4().hex

    def __enter__(self) -> Self:
        _own[self._token] = self._model  # threads find it here
        return self

    def __exit__(self, *_: object) -> None:
        _own.pop(self._token, None)

    def solve(self, probes: list[Probe]) -> Iterable[Array]:
        """Return the vectors of each probe, in order, whoever computes them."""
        probes = [replace(probe, shift=self._choose_shift(probe.shift)) for probe in probes]
        if self._executor is None:
            return (compute_krylov_vectors(self._model, probe) for probe in probes)
        found: dict[int, Array] = {}
        for model in (None, self._model):
            futures = {
                k: self._executor.submit(_work, self._token, probe, model, uuid.uuid4().hex)
                for k, probe in enumerate(probes)
                if k not in found
            }
            try:
                answers = {k: future.result() for k, future in futures.items()}
            finally:
                for future in futures.values():
                    future.cancel()
            found |= {k: vectors for k, vectors in answers.items() if vectors is not None}
        return [found[k] for k in range(len(probes))]
