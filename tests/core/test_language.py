"""The language: each text against its closed form on a known function, and each error against its place."""

import builtins

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cgp
from cgp.language.scope import Scope
from cgp.language.statements import read_constraint, read_formula, read_operator
from cgp.operators.formulas import evaluate_at, input_symbols
from cgp.operators.stencil import expand_one
from cgp.solver.problem import apply

x, t = input_symbols(2)
F = sympy.sin(x) * sympy.exp(t / 2) + x**3 * t
POINTS = np.array([[0.3, 0.8], [1.1, 0.2], [0.7, 1.4]])
SCOPE = Scope(("x0", "x1"), symbols={"a": 2.5, "b": lambda X: X[:, 0] * X[:, 1]})
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def value(text, scope=SCOPE):
    meaning = read_operator(text, scope)
    return apply(expand_one(meaning.operator, POINTS, np.full(2, 0.2)), F) + evaluate_at(meaning.known, POINTS, text)


def exact(expression):
    return [float(sympy.N(expression.subs({x: a, t: b}, simultaneous=True))) for a, b in POINTS]


@pytest.mark.parametrize(
    ("text", "expression"),
    [
        ("f", F),
        ("f(x)", F),
        ("D[x1] f", F.diff(t)),
        ("D[x0,x0,x1] f", F.diff(x, 2, t)),
        ("D[x0] D[x1] f", F.diff(x, t)),
        ("D[x0](x0*f)", (x * F).diff(x)),
        ("D[x0](exp(-x0^2) * D[x1] f)", (sympy.exp(-(x**2)) * F.diff(t)).diff(x)),
        ("-2*f/4 + D[x0] f * x1 - 1", -F / 2 + F.diff(x) * t - 1),
        ("-x0^2 * f * 2**-1", -(x**2) * F / 2),
        ("sign(cos(3*x0)) * f + min(x0, x1, 0.5)", sympy.sign(sympy.cos(3 * x)) * F + sympy.Min(x, t, 0.5)),
        ("D[x0](abs(x0 - 0.5) * f)", abs(x - 0.5) * F.diff(x) + sympy.sign(x - 0.5) * F),
        ("a * b(x) * f", 2.5 * x * t * F),
        ("b(x0=1) * f", t * F),
        ("Lap f", F.diff(x, 2) + F.diff(t, 2)),
        ("Lap[x1](f)", F.diff(t, 2)),
        ("f(x0=0.5)", F.subs(x, 0.5)),
        ("f(1, x0)", F.subs({x: 1, t: x}, simultaneous=True)),
        ("f(x0=x1, x1=x0)", F.subs({x: t, t: x}, simultaneous=True)),
        ("D[x0] f(x0=2*x0)", F.subs(x, 2 * x).diff(x)),
        ("D[x0] f(x0=0)", F.diff(x).subs(x, 0)),
        ("(D[x0] f)(x0=2*x0)", F.diff(x).subs(x, 2 * x)),
        ("D[x0](f - f(x0=0))", F.diff(x)),
        ("Int[x0=0..1] f", sympy.integrate(F, (x, 0, 1))),
        ("Int[x0=0..x0](x0*f)", sympy.integrate(x * F, (x, 0, x))),
        ("Int[x0=0..1, x1=0..x0] f", sympy.integrate(F, (t, 0, x), (x, 0, 1))),
        ("Int[x1=0..x0] f(x0=1)", sympy.integrate(F.subs(x, 1), (t, 0, x))),
        ("Int[x0=0..x1] D[x0] f", F.subs(x, t) - F.subs(x, 0)),
        ("D[x0] Int[x1=x0..2*x0] f", sympy.integrate(F, (t, x, 2 * x)).diff(x)),
        ("Int[x0=0..x0] Int[x0=0..x0] f", sympy.integrate(F, (x, 0, x), (x, 0, x))),
        ("Int[x0=0..1](sin(60*x0) * f(x1=0))", sympy.integrate(sympy.sin(60 * x) * sympy.sin(x), (x, 0, 1))),
    ],
)
def test_meaning(text, expression):
    np.testing.assert_allclose(value(text), exact(expression), rtol=1e-8)


@pytest.mark.parametrize("name", ["D", "E", "I", "S", "N", "beta", "pi", "Lap", "lambda", "température", "x", "a"])
def test_any_name_can_be_a_column(name):
    scope = Scope((name, "age (days)"), "strength", SCOPE.symbols)
    np.testing.assert_allclose(value(f"{name} * D[{name}] D[`age (days)`] strength", scope), exact(x * F.diff(x, t)))


def test_columns_named_by_number_keep_their_own_places():
    np.testing.assert_allclose(value("D[x1] f", Scope(("x1", "x2"))), exact(F.diff(x)))


def test_a_column_called_f_is_meant_in_brackets_and_backticks():
    np.testing.assert_allclose(value("`f` * D[f] f", Scope(("f", "g"))), exact(x * F.diff(x)))


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("0 <= f", 0, np.inf),
        ("f < 2", -np.inf, 2),
        ("1 > f > -1", -1, 1),
        ("-inf <= f + 1 <= a", -np.inf, 1.5),
        ("f == 1e-3  # a comment", 1e-3, 1e-3),
        ("x0 <= f <= b(x) + 2", POINTS[:, 0], POINTS.prod(axis=1) + 2),
        ("f >= exp(x0 - 2000 + 1999)", np.exp(POINTS[:, 0] - 1), np.inf),
    ],
)
def test_bounds(text, lower, upper):
    (relation,) = read_constraint(text, SCOPE)
    np.testing.assert_allclose(relation.bounds(POINTS), [np.broadcast_to(side, 3) for side in (lower, upper)])


def test_region():
    (relation,) = read_constraint("f >= 0 for 0 <= x0 <= 1, x1 > x0 + 0.6", SCOPE)
    assert relation.region.contains(POINTS).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        ("D[x2] f >= 0", "Unknown input 'x2'", "x2"),
        ("f >= lgo(x0)", "Did you mean 'log'", "lgo"),
        ("Itn[x0=0..1] f == 1", "Did you mean 'Int'", "Itn"),
        ("f >= pie", "Did you mean 'pi'", "pie"),
        ("x0 * f * D[x0] f >= 0", "not linear", "D["),
        ("1 + sqrt(f) >= 0", "not linear", "f)"),
        ("1 / f >= 0", "not linear", "f >="),
        ("2 * f^2 >= 0", "not linear", "f^"),
        ("f(x0=f) >= 0", "not linear", "f) >="),
        ("Int[x0=0..f] f == 1", "limit", "f] f"),
        ("Int[x7=0..1] f == 1", "Unknown input", "x7"),
        ("Int[x0=0..inf] f == 1", "finite", "x0="),
        ("Int[x0=0..1] x1*f == 1", "bracket", "x1*"),
        ("f >= 0 for f <= 1", "region", "<= 1"),
        ("f - f >= 0", "cancels", ">="),
        ("f = 1", "==", "= 1"),
        ("2 f >= 0", "'*'", "f >="),
        ("f >= 1/0", "undefined", "0"),
        ("f >= $", "character", "$"),
        ("D[x0](b(x)*f) >= 0", "cannot be differentiated", "D["),
    ],
)
def test_errors_point_at_their_cause(text, words, place):
    with pytest.raises(cgp.CGPError) as error:
        read_constraint(text, SCOPE)
    message, line, caret = str(error.value).splitlines()
    assert words in message
    assert line[caret.index("^") :].startswith(place)


@pytest.mark.parametrize(
    "text",
    [
        "f >= " + "(" * 3000 + "1" + ")" * 3000,
        "f >= " + "-" * 3000 + "1",
        "f >= 1" + "+1" * 6000,
        f"D[{','.join(['x0'] * 9)}] f >= 0",
        "(" * 30 + "f" + ")(x0=sin(x0)+cos(x0))" * 30 + " >= 0",
    ],
    ids=["brackets", "signs", "length", "order", "swelling"],
)
def test_limits(text):
    with pytest.raises(cgp.CGPError, match="the limit is"):
        read_constraint(text, SCOPE)


def test_huge_powers_overflow_and_do_not_hang():
    assert evaluate_at(read_formula("9**9**9**9 + ((((x0+x0)^16)^16)^16)^16 * 0", SCOPE), POINTS, "")[0] == np.inf


def test_text_is_never_evaluated(monkeypatch):
    value("D[x0](sin(x0) * f) + max(x0, 1)")  # lets sympy finish its own imports
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, None)
    np.testing.assert_allclose(value("D[x0](cos(x0) * f)"), value("cos(x0) * D[x0] f - sin(x0) * f"))
    with pytest.raises(cgp.CGPError):
        read_constraint("f >= __import__(os)", SCOPE)


formulas = st.recursive(
    st.sampled_from([("x0", POINTS[:, 0]), ("x1", POINTS[:, 1])]) | st.floats(0, 50).map(lambda v: (repr(v), v)),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"{p[0][0]} * {p[1][0]}", p[0][1] * p[1][1])),
        inner.map(lambda p: (f"tanh({p[0]})", np.tanh(p[1]))),
        inner.map(lambda p: (f"-({p[0]})^2", -(p[1] ** 2))),
    ),
    max_leaves=6,
)


@seeded
@given(formulas)
def test_arithmetic_agrees_with_numpy(formula):
    text, expected = formula
    np.testing.assert_allclose(evaluate_at(read_formula(text, SCOPE), POINTS, text), expected, rtol=1e-9, atol=1e-9)


STEPS = {
    "D[x0]({})": lambda g: g.diff(x),
    "D[x1]({})": lambda g: g.diff(t),
    "x0 * ({})": lambda g: x * g,
    "({})(x0=x1, x1=x0)": lambda g: g.subs({x: t, t: x}, simultaneous=True),
    "({})(x0=x0 + x1)": lambda g: g.subs(x, x + t),
    "Int[x0=0..x1]({})": lambda g: sympy.Poly(g, x, t).integrate(x).as_expr().subs(x, t),
    "Int[x1=0..x1]({})": lambda g: sympy.Poly(g, x, t).integrate(t).as_expr(),
}


@seeded
@given(st.lists(st.sampled_from(list(STEPS)), max_size=4))
def test_operators_compose_as_calculus_says(steps):
    polynomial = (1 + x + 2 * t) ** 4 + x**3
    text, expected = "f", polynomial
    for step in steps:
        text, expected = step.format(text), STEPS[step](expected)
    try:
        operator = read_operator(text, SCOPE).operator
    except cgp.CGPError:
        assert sympy.expand(expected) == 0
        return
    result = apply(expand_one(operator, POINTS, np.ones(2)), polynomial)
    np.testing.assert_allclose(result, exact(expected), rtol=1e-9, atol=1e-9)


@settings(seeded, max_examples=200)
@given(st.lists(st.sampled_from([*"f()[],=+-*/^`1", "D", "Int", "x0", "..", "<=", "==", " for ", " ", "b", "max"])))
def test_any_text_is_read_or_refused_on_purpose(tokens):
    for text in ("".join(tokens), f"f >= {''.join(tokens)}", f"D[{''.join(tokens)}] f >= 0"):
        try:
            assert read_constraint(text, SCOPE)
        except cgp.CGPError:
            continue
