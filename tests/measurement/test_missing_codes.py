"""A code for a missing value is dropped, a true reading never is, and a doubt is refused."""

import numpy as np
import pytest

from genpanis_pyro import InputError
from genpanis_pyro.measurement.missing_codes import missing_codes


def dropped(low, high, *values, dtype=float):
    readings = np.r_[np.linspace(low, high, 40), np.array(values, dtype)]
    return readings[missing_codes(readings, str)].tolist()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "code", [-9999, -999.25, -9999999, -999, -99.9, -7999, -32768, 9999, 65535, 9.96921e36, -1e30]
)
def test_codes(code, dtype):
    assert dropped(0.1, 20, code, code, dtype=dtype) == pytest.approx([code, code])


def test_codes_of_several_kinds_and_among_wide_readings():
    assert dropped(-5, 20, -9999, -8888) == [-9999, -8888]
    assert dropped(0.1, 20_000, -9999) == [-9999]


@pytest.mark.parametrize(
    "readings", [(12, 80, 99), (1, 3, 1234.5), (-10_005, -9990, -9999), (99_900, 100_100, 99_999)]
)
def test_true_readings(readings):
    assert not dropped(*readings)


@pytest.mark.parametrize(
    "readings", [(-20_000, 20_000, -9999), (101_300, 101_350, 99_999), (0, 20, 999), (-3, 3, -99)]
)
def test_a_value_that_may_be_either_is_refused(readings):
    with pytest.raises(InputError, match="40 is .* may be a true value or a code"):
        dropped(*readings)
