"""Set-up shared by the tests and by the examples in the docstrings."""

import os
from pathlib import Path

import control as ct
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import control_fwmor as fw

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=15,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


def require_data(names=("beam", "building", "cdplayer", "iss")):
    """Skip for want of the benchmark files, except in CI, where that is a failure."""
    folder = Path(os.environ.get("CONTROL_FWMOR_DATA") or os.devnull)
    if not all((folder / f"{name}.mat").is_file() for name in names):
        give_up = pytest.fail if os.environ.get("CONTROL_FWMOR_NO_SKIP") else pytest.skip
        give_up(f"needs {', '.join(names)} as MAT files in the folder CONTROL_FWMOR_DATA")
    return folder


@pytest.fixture(scope="session")
def data():
    require_data()


@pytest.fixture
def real():
    """The folder of published sparse models."""
    names = [f"real/{name}" for name in ("bips98_606", "mna1", "peec", "shaft")]
    return require_data(names) / "real"


@pytest.fixture(autouse=True)
def _surroundings(request, doctest_namespace):
    if request.node.name == "control_fwmor.examples.slicot":
        require_data()
    doctest_namespace.update(ct=ct, fw=fw, np=np)
    yield
    plt.close("all")
