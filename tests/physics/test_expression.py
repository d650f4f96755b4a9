import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from properties import repeatable

from genpanis_pyro.errors import InputError
from genpanis_pyro.physics.expression import Expression

seeded = repeatable(100)
X, Y = np.array([0.0, 0.25, 1.0]), np.array([0.5, 1.0, 0.75])
OPERATIONS = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "max({}, {})": np.maximum,
    "(sin({}) * -{})": lambda a, b: np.sin(a) * -b,
}


def combined(form, left, right):
    return form.format(left[0], right[0]), OPERATIONS[form](left[1], right[1])


FORMULAS = st.recursive(
    st.sampled_from([("x", X), ("y", Y)]) | st.floats(-9, 9).map(lambda c: (repr(c), c + 0 * X)),
    lambda parts: st.builds(combined, st.sampled_from(list(OPERATIONS)), parts, parts),
    max_leaves=8,
)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("5*(x+y)", 5 * (X + Y)),
        (" 1 + 2*X^2 ", 1 + 2 * X**2),
        ("-y^2", -(Y**2)),
        ("2^3^2", np.full(3, 512.0)),
        ("Cos(pi*x)/e", np.cos(np.pi * X) / np.e),
        (100, np.full(3, 100.0)),
    ],
)
def test_values(text, expected):
    np.testing.assert_array_equal(Expression(text)(X, Y), expected, strict=True)


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "cannot be read"),
        ("5x", "cannot be read"),
        ("z", "unknown name 'z'"),
        ("min(x)", "2 argument"),
        ("0,5*x", "not plain arithmetic"),
        ("x.real", "not plain arithmetic"),
        ("print(1)", "not plain arithmetic"),
        ("True", "not plain arithmetic"),
        ("-" * 60 + "x", "nested more than"),
        pytest.param("1" * 1001, "longer than", id="long"),
    ],
)
def test_refusals_name_the_role(text, message):
    with pytest.raises(InputError, match=f"The boundary .*{message}"):
        Expression(text, "boundary")


@pytest.mark.parametrize("text", ["1/x", "log(x)", "9^9^9^9", "(-1)^0.5"])
def test_values_that_are_not_finite_name_the_point(text):
    with pytest.raises(InputError, match="not finite at x = 0, y = 0.5"):
        Expression(text)(X, Y)


@seeded
@given(FORMULAS)
def test_any_formula_matches_numpy(formula):
    text, expected = formula
    np.testing.assert_allclose(Expression(text)(X, Y), expected, rtol=1e-12, atol=1e-12)


@seeded
@given(st.text(max_size=20) | st.text("xy019.e+-*/^(), ", max_size=12))
def test_any_text_gives_finite_values_or_a_refusal(text):
    try:
        values = Expression(text)(X, Y)
    except InputError as error:
        assert "Write a formula" in str(error)
    else:
        assert values.shape == X.shape and np.isfinite(values).all()


def test_a_typeset_minus_subtracts():
    np.testing.assert_array_equal(Expression("8 \u2013 x \u2212 y")(X, Y), 8 - X - Y)
