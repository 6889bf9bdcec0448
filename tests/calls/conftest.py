import matplotlib.pyplot as plt
import pytest

from support.every_result import NAMES, case_of


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.slow) for name in NAMES])
def case(request):
    """Each test of this folder runs on every kind of result. The result must stay as it is."""
    yield case_of(request.param)
    plt.close("all")
