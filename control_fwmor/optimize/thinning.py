"""A few frequencies that stand for many in a Hessian.

A step needs the exact gradient, or it would end at the wrong point. Its Hessian only sets the
length and the direction, and may be some percent off. The Hessian is a sum over frequencies and
costs far more than the gradient, so it is summed over a sample of them.

The sample is systematic, with probabilities in proportion to the importance of each frequency
(Madow, 1949). Nothing is random: it takes the nodes at which the running sum of the probabilities
passes 1/2, 3/2 and so on. Each counts with the inverse of its probability.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.base import TINY, Array

_ROUNDS = 3  # in which the probability that sure nodes do not need is handed to the others


class Thinned(NamedTuple):
    nodes: Array  # their indices, in rising order
    weights: Array  # how many nodes each stands for


def thin_nodes(importance: Array, count: int) -> Thinned:
    """Choose about `count` of the nodes, which must be in the order of their frequencies."""
    scale = count / (importance.sum() + TINY)
    for _ in range(_ROUNDS):
        sure = scale * importance >= 1
        scale = max(scale, (count - np.count_nonzero(sure)) / (importance[~sure].sum() + TINY))
    probability = np.minimum(scale * importance, 1)
    passed = np.floor(np.cumsum(probability) + 0.5)
    nodes = np.flatnonzero(np.diff(passed, prepend=0))
    return Thinned(nodes, 1 / probability[nodes])
