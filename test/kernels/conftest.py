"""Every kernel test runs once for each instruction set that this CPU has."""

import pytest

from dq_slam import kernels


@pytest.fixture(autouse=True, params=[2, 4, 8], ids="{} lanes".format)
def lanes(request):
    try:
        if kernels.limit_lanes(request.param) < request.param:
            pytest.skip(f"this CPU has no vectors of {request.param} doubles")
        yield
    finally:
        kernels.limit_lanes(8)
