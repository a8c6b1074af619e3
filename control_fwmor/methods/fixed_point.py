"""One step of the paper's Algorithm 1 (FWHMOR). `iteration.py` repeats it."""

import numpy as np
import scipy.linalg as la

from ..linalg.base import Array, Breakdown, finite
from ..linalg.sylvester import Pencil
from ..linalg.system import System
from .equations import Equations

_DEPENDENT = 1e-10  # share of a column that must survive Gram-Schmidt


def fwhmor_step(equations: Equations, reduced: System) -> tuple[Array, Array]:
    """The bases of the next model, (Ar, Br, Cr) = (W'AV, W'B, CV)."""
    # A P12 + P12 Ar' + B Ci P23' + (P13 Ci' + B Di Di') Br' = 0
    P12 = equations.P12(reduced)
    # A' Q12 + Q12 Ar + C' Bo' Q24' - (Q14 Bo + C' Do' Do) Cr = 0
    Q12 = equations.Q12(reduced)
    # V spans P12, W spans Q12, and W'V = I
    return gram_schmidt(equations.model, P12, -Q12)


def gram_schmidt(model: Pencil, P: Array, Q: Array) -> tuple[Array, Array]:
    """Biorthogonalize each column against those already finished; on breakdown, use an SVD."""
    V, W = np.zeros_like(P), np.zeros_like(Q)
    for i in range(P.shape[1]):
        v, w = P[:, i], Q[:, i]
        for _ in range(2):
            v = v - V[:, :i] @ (W[:, :i].T @ model.mass(v))
            w = w - W[:, :i] @ (w @ model.mass(V[:, :i]))
        lengths = np.linalg.norm([v, w], axis=1)
        v, w = v / lengths[0], w / lengths[1]
        image = model.mass(v)
        survived = np.all(lengths > _DEPENDENT * np.linalg.norm([P[:, i], Q[:, i]], axis=1))
        if not (survived and abs(w @ image) > 1e-4 * np.linalg.norm(image)):
            return biorthogonal(model, P, Q)
        V[:, i], W[:, i] = v / (w @ image), w
    return V, W


def biorthogonal(model: Pencil, P: Array, Q: Array) -> tuple[Array, Array]:
    """V and W with the spans of P and Q and with W'EV = I, through orthonormal bases."""
    V, W = (la.qr(finite(X, "a projection basis"), mode="economic")[0] for X in (P, Q))
    left, cosines, right = la.svd(W.T @ model.mass(V))
    if not cosines[-1] > 1e-15 * cosines[0]:
        raise Breakdown("the two subspaces of the projection are orthogonal")
    return V @ right.T / np.sqrt(cosines), W @ left / np.sqrt(cosines)
