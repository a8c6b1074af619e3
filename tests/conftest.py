import pytest

import control_fwmor as fw


@pytest.fixture(params=["fwh2red", "fwitia", "fwbt"])
def reduce(request):
    return getattr(fw, request.param)


@pytest.fixture
def small():
    return fw.examples.illustrative()


@pytest.fixture
def beam(data):
    return fw.examples.slicot("beam"), fw.bandpass(5, 10), fw.bandpass(10, 25)
