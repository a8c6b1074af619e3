"""A StateSpace as the kernels take it."""

from control_fwmor.linalg.schur import factor
from control_fwmor.linalg.system import System


def factored(sys):
    return factor(System(sys.A, sys.B, sys.C, sys.D, bool(sys.dt)))
