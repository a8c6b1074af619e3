"""A sample of the stress run, whose judge shares no code with the package."""

import awkward
import pytest
import stress

SOUND = ("clean", "true warning")


@pytest.mark.parametrize("kind", awkward.MAKERS)
def test_each_kind(kind):
    assert stress.run(8, kind)[0] in SOUND


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(372, id="a weight of low rank under max_gain"),
        pytest.param(1080, id="another weight of low rank"),
        pytest.param(564, id="a controller whose output is a small difference"),
        pytest.param(917, id="a reduced model that is stiff itself"),
        pytest.param(994, id="a slow lag that is no integrator"),
    ],
)
def test_hard_cases(seed):
    assert stress.run(seed)[0] in SOUND
