import numpy as np
import pytest

import sparseid as si


def test_unnamed_signals():
    assert si.Recording([1, 2], [3, 4]).outputs == ("y",)
    data = si.Recording(np.ones((5, 2)), np.ones((5, 3)))
    assert (data.outputs, data.inputs) == (("y1", "y2"), ("u1", "u2", "u3"))
    assert si.Recording([1, 2]).u.shape == (2, 0)


def test_a_missing_value_blanks_its_row_but_not_the_callers_array():
    u = np.arange(4.0)
    data = si.Recording(np.ma.masked_equal([1, 2, -1, 4], -1), u)
    np.testing.assert_array_equal(data.u[:, 0], [0, 1, np.nan, 3])
    assert u[2] == 2
    assert "index 2" in data.warnings[0]


def test_a_slice_keeps_names_and_period():
    part = si.Recording(range(9), range(9), outputs="T", inputs=["Q"], sample_time=2)[-3:]
    assert (part.y[:, 0].tolist(), part.outputs, part.inputs, part.sample_time) == ([6, 7, 8], ("T",), ("Q",), 2)
    with pytest.raises(si.InputError, match="range of rows"):
        part[::2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": []}, "empty"),
        ({"y": [1, 2], "u": [1]}, "y has 2 samples and u has 1"),
        ({"y": np.ones((2, 500))}, "a row for each sample"),
        ({"y": ["a"]}, "real numbers"),
        ({"y": [1j]}, "real numbers"),
        ({"y": [1, np.inf]}, "infinite at index 1"),
        ({"y": [1], "outputs": ["a", "b"]}, "2 names"),
        ({"y": [1], "u": [1], "inputs": "y"}, "twice"),
        ({"y": [1], "sample_time": 0}, "positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(si.InputError, match=message):
        si.Recording(**arguments)
