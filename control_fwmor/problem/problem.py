"""The checked problem that every method solves, and the measure of its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import frequency, norms
from ..linalg.balancing import Balancing
from ..linalg.schur import Schur, factor
from ..linalg.sparse import SparsePencil
from ..linalg.stability import is_stable
from ..linalg.system import System


@dataclass(frozen=True, eq=False)
class Problem:
    """Make ||Wo (model - reduced) Wi|| small. All three systems are stable."""

    model: Schur
    Wi: Schur
    Wo: Schur
    slicot_only: bool = False  # every matrix equation goes to SLICOT
    large: SparsePencil | None = None  # the sparse model for which `model` stands in

    @cached_property
    def enns(self) -> Balancing:
        return Balancing.of(self.model, self.Wi, self.Wo)

    @cached_property
    def norm(self) -> float:
        """The weighted H2 norm of the model, without D if that would make it infinite."""
        return norms.h2_norm(
            self.weighted(self.model if self.admits_feedthrough else self.model.strictly_proper())
        )

    @cached_property
    def peak(self) -> float:
        """The model's highest gain. For a large one, its true gain where the stand-in peaks."""
        omega, gain = norms.peak(self.model)
        if self.large is None:
            return gain
        values = self.large.response(frequency.points(np.array([omega]), self.model.discrete))[0]
        return float(norms.gains(values)[0])

    @property
    def admits_feedthrough(self) -> bool:
        """Whether the weighted H2 error stays finite for every D of the reduced model."""
        return self.model.discrete or not self.Wi.D.any() or not self.Wo.D.any()

    def weighted(self, system: Schur) -> Schur:
        return self.Wo @ system @ self.Wi

    def error(self, reduced: System) -> float:
        """The weighted H2 error, by a Cholesky factor; inf if `reduced` is unstable."""
        factored = factor(reduced)
        if not is_stable(factored):
            return np.inf
        return norms.h2_norm(self.weighted(self.model - factored))
