"""The bilinear map between the time bases. It keeps stability, the peak gain and passivity."""

import numpy as np

from .system import System


def transform_bilinearly(system: System, way: int) -> System:
    """Apply s = (z - 1) / (z + 1): to continuous time for `way` 1, and back for -1."""
    eye = np.eye(system.n)
    inverse = np.linalg.inv(eye + way * system.A)
    B, C = np.sqrt(2) * inverse @ system.B, np.sqrt(2) * system.C @ inverse
    D = system.D - way * system.C @ inverse @ system.B
    return System(inverse @ (system.A - way * eye), B, C, D, way < 0)
