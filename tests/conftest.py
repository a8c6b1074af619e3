import warnings
from types import SimpleNamespace

import pytest
from messages import is_quoted

import control_fwmor as fw
from control_fwmor import runtime


@pytest.fixture(autouse=True)
def every_warning_is_in_the_manual(monkeypatch):
    def warn(message, category, stacklevel):
        if not is_quoted(message):
            pytest.fail(f"docs/warnings.md lacks this message: {message}")
        warnings.warn(message, category, stacklevel=stacklevel + 1)

    monkeypatch.setattr(runtime, "warnings", SimpleNamespace(warn=warn))


@pytest.fixture(params=["fwh2red", "fwitia", "fwbt"])
def reduce(request):
    return getattr(fw, request.param)


@pytest.fixture
def small():
    return fw.examples.illustrative()


@pytest.fixture
def beam(data):
    return fw.examples.slicot("beam"), fw.bandpass(5, 10), fw.bandpass(10, 25)
