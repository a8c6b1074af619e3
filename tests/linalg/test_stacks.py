import numpy as np
import pytest
from pytest import approx

from control_fwmor.linalg.stacks import find_squared_gains


@pytest.mark.parametrize("columns", [2, 3, 4])
@pytest.mark.parametrize("kind", ["random", "rank 1", "unitary", "tiny"])
def test_squared_gains_agree_with_the_svd(columns, kind):
    rng = np.random.default_rng(0)
    T = rng.standard_normal((60, 5, columns, 2)) @ [1, 1j]
    T = {"rank 1": T[:, :, :1] * T[:, :1], "unitary": np.linalg.qr(T)[0], "tiny": 1e-80 * T}.get(
        kind, T
    )
    squares = np.linalg.svd(T, compute_uv=False)[:, ::-1] ** 2
    assert find_squared_gains(T) / squares[:, -1:] == approx(squares / squares[:, -1:], abs=1e-7)
