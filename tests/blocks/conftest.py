import numpy as np
import pytest

import blocks as bk


@pytest.fixture
def loop():
    """A noisy PI loop with dither and an identifier."""
    return bk.feedback_loop(
        plant=bk.ARX(a=[1.2, -0.35], b=[0, 0, 0.2]),
        controller=bk.PID(kp=0.3, ki=0.04),
        reference=bk.Square(amplitude=1, cycle=300),
        noise=bk.Gaussian(std=0.05),
        dither=bk.Uniform(-0.3, 0.3),
        identifier=bk.SparseIdentifier(lags=4, every=100),
    )


@pytest.fixture(scope="session")
def assert_same_bits():
    def check(one, other):
        assert (list(one), one.identifiers) == (list(other), other.identifiers)
        for name in [*one, *one.identifiers]:
            np.testing.assert_array_equal(one[name], other[name], err_msg=name)
            np.testing.assert_array_equal(one.time(name), other.time(name), err_msg=name)

    return check
