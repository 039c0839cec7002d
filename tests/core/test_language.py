"""The language: each text against its closed form on a known function, and each error against its place."""

import builtins
import random

import attrs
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

x, t = input_symbols(2)
s = sympy.Symbol("s")
F = sympy.sin(x) * sympy.exp(t / 2) + x**3 * t
KNOWN_SLOPE = sympy.Integral((F + sympy.exp(x * t)).diff(x), (t, 0, x))
POINTS = np.array([[0.3, 0.8], [1.1, 0.2], [0.7, 1.4]])
SCOPE = Scope(("x0", "x1"), symbols={"a": 2.5, "b": lambda X: X[:, 0] * X[:, 1]})
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def value(text, scope=SCOPE):
    meaning = read_operator(text, scope)
    stencil = expand_one(meaning.operator, POINTS, np.full(2, 0.2))
    return stencil.of_formula(F) + evaluate_at(meaning.known, POINTS, text)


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
        ("D[x0](min(x0, 0.5) * f)", sympy.Min(x, 0.5) * F.diff(x) + sympy.Heaviside(0.5 - x) * F),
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
        ("Int[x0=0..1] f(1, x0)", sympy.integrate(F.subs(x, 1), (t, 0, 1))),
        ("D[x1] f(1, x0 + x1)", F.diff(t).subs({x: 1, t: x + t}, simultaneous=True)),
        ("f + D[x1] Int[x0=0..1] f(x1=1)", F + sympy.integrate(F.diff(t).subs(t, 1), (x, 0, 1))),
        ("D[x0](f - x0^2)", F.diff(x) - 2 * x),
        ("D[x0] Int[x1=0..x0](f + exp(x0*x1))", (F + sympy.exp(x * t)).subs(t, x) + KNOWN_SLOPE),
        ("Int[s=0..x0]((x0 - s)*f(x0=s))", sympy.Integral((x - s) * F.subs(x, s), (s, 0, x))),
        ("Int[s=0..1] f(s*x0, s*x1)", sympy.Integral(F.subs({x: s * x, t: s * t}), (s, 0, 1))),
        ("Int[a=0..1](b(a, x1)*f(x0=a)) * a", 2.5 * sympy.Integral(s * t * F.subs(x, s), (s, 0, 1))),
        ("Int[s=0..1](b(s, x0, 7)*f)", x * F / 2),
        ("Int[s=0..1, r=0..s] f(r, s)", sympy.integrate(F, (x, 0, t), (t, 0, 1))),
        ("Int[s=0..x0] Int[s=0..s] f(x0=s)", sympy.integrate(F, (x, 0, x), (x, 0, x))),
        ("Int[s=0..x0](s*D[x0] f(x0=s))", sympy.integrate(x * F.diff(x), (x, 0, x))),
        ("Int[s=0..x0] D[s] f(x0=2*s)", F.subs(x, 2 * x) - F.subs(x, 0)),
        ("D[x0] Int[s=0..x0]((x0 - s)*f(x0=s))", sympy.integrate(F, (x, 0, x))),
        ("D[x1] Int[s=0..1] f(s, 1)", sympy.integrate(F.diff(t).subs(t, 1), (x, 0, 1))),
        ("D[x0] Int[s=0..1] Int[r=0..s](s*f + r*x0^2)", F.diff(x) / 3 + x / 3),
        ("Int[X0=0..x0]((x0 - X0)*f(x0=X0))", sympy.Integral((x - s) * F.subs(x, s), (s, 0, x))),
        ("Int[X0=0..1](X0*f)", sympy.integrate(x * F, (x, 0, 1))),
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


def test_a_name_by_position_that_spells_another_column_is_refused():
    scope = Scope(("X1", "X2"))
    for text in ("D[x1] f", "x1 * f", "f(x1=0)"):
        with pytest.raises(cgp.InputError, match="could mean the column 'X1', or 'X2' by its position"):
            value(text, scope)
    np.testing.assert_allclose(value("D[x0] D[X1] D[x2] f", scope), exact(F.diff(x, x, t)))


def test_a_loose_name_with_two_readings_is_refused():
    with pytest.raises(cgp.InputError, match="more than one"):
        value("TIME * f", Scope(("time", "Time")))


@pytest.mark.parametrize(
    ("response", "text", "expression"),
    [
        ("Abs", "f + abs(x0 - 1)", F + abs(x - 1)),
        ("Abs", "abs + abs(x0=1)", F + F.subs(x, 1)),
        ("abs", "abs + abs(x0 - 1)", F + abs(x - 1)),
        ("Max", "Max + max(x0, x1)", F + sympy.Max(x, t)),
        ("lap", "Lap(lap)", F.diff(x, 2) + F.diff(t, 2)),
        ("x1", "x1 + x0", F + x),
    ],
)
def test_an_exact_name_beats_a_loose_one(response, text, expression):
    np.testing.assert_allclose(value(text, Scope(("a", "b"), response)), exact(expression))


def test_a_response_that_hides_a_function_warns():
    with pytest.warns(cgp.ConstraintWarning, match="means the response"):
        np.testing.assert_allclose(value("max(x1, 1)", Scope(("a", "b"), "max")), exact(F.subs(t, 1).subs(x, t)))


@pytest.mark.parametrize("text", ["f >= 1\n - x0", "f >= 1 -\n x0", "f\n + x0 >= 1", "0 <= (f\n - 1 + x0) <= inf"])
def test_a_constraint_may_run_over_lines(text):
    (relation,) = read_constraint(text, SCOPE)
    np.testing.assert_allclose(relation.bounds(POINTS)[0], 1 - POINTS[:, 0])


@pytest.mark.parametrize(
    "text", ["D[x0] f >= 0\n-1 <= f <= 1", "f >= 0 # low\nf <= 1", "f >= 0 for x0 > 1\n-x1 <= f", "0 <= f\n(x0) <= f"]
)
def test_two_constraints_in_one_text_are_refused(text):
    with pytest.raises(cgp.InputError, match="second constraint"):
        read_constraint(text, SCOPE)


@pytest.mark.parametrize("text", ["0 <= f >= 1", "f >= 0 for 0 < x0 > 1"])
def test_a_chain_that_points_both_ways_warns(text):
    with pytest.warns(cgp.ConstraintWarning, match="both ways"):
        read_constraint(text, SCOPE)


def test_long_lists_are_read():
    greatest = read_formula(f"max({','.join(map(str, range(-1499, 1)))},x0-1)", SCOPE)
    np.testing.assert_allclose(evaluate_at(greatest, POINTS, ""), [0, 0.1, 0])
    total = read_formula("+".join(f"{i}*x0" for i in range(1383)), SCOPE)
    np.testing.assert_allclose(evaluate_at(total, POINTS, ""), 1383 * 691 * POINTS[:, 0])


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
        ("Int[f=0..1] f == 1", "new name", "f=0"),
        ("Int[s=0..s] f(x0=s) == 1", "Unknown name", "s] f"),
        ("Int[s=0..1] f(x0=s) == s", "Unknown name", "s"),
        ("Int[s=0..1, s=0..2] f(x0=s) == 1", "twice", "Int"),
        ("Int[x0=0..inf] f == 1", "finite", "x0="),
        ("Int[x0=0..1] x1*f == 1", "bracket", "x1*"),
        ("f >= 0 for f <= 1", "region", "<= 1"),
        ("f - f >= 0", "cancels", ">="),
        ("f = 1", "==", "= 1"),
        ("2 f >= 0", "'*'", "f >="),
        ("f >= 1/0", "undefined", "0"),
        ("D[x0] f(1, x0) >= 0", "brackets", "D["),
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
        "(" * 20 + "f" + f")(x0={'sin(' * 20}x0{')' * 20})" * 20 + " >= 0",
        f"D[x0]({'*'.join(f'(x0+{i})' for i in range(300))} * f) >= 0",
    ],
    ids=["brackets", "signs", "length", "order", "swelling", "depth", "product rule"],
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


def on_nodes(operator, function):
    """By the quadrature that the kernel gets."""
    return attrs.evolve(expand_one(operator, POINTS, np.ones(2)), placed=()).of_formula(function)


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
    result = on_nodes(operator, polynomial)
    np.testing.assert_allclose(result, exact(expected), rtol=1e-9, atol=1e-9)


RING, X0, X1 = sympy.ring("x0, x1", sympy.QQ)
INPUTS = {"x0": X0, "x1": X1}
FORMULAS = {"0": RING(0), "1": RING(1), "2": RING(2), "x0": X0, "x1": X1, "x0 + x1": X0 + X1, "1 - x1": 1 - X1}
POLYNOMIAL = (1 + X0 + 2 * X1) ** 4 + X0**3 - X0 * X1**2


def moved(g, moves):
    return g.compose([(INPUTS[name], FORMULAS[place]) for name, place in moves.items()]) if moves else g


def random_operator(rng):
    """Its text, the input that it differentiates along, the inputs that it involves otherwise, and its action."""
    name = rng.choice(list(INPUTS))
    if rng.random() < 0.5:
        return f"D[{name}]", name, "", lambda g: g.diff(INPUTS[name])
    low, high = rng.sample(list(FORMULAS), 2)

    def integral(g):
        primitive = RING(sympy.Poly(g.as_expr(), *RING.symbols).integrate(sympy.Symbol(name)).as_expr())
        return moved(primitive, {name: high}) - moved(primitive, {name: low})

    return f"Int[{name}={low}..{high}]", None, name + low + high, integral


def random_moves(rng):
    moves = {name: rng.choice(list(FORMULAS)) for name in rng.sample(list(INPUTS), rng.choice([1, 2]))}
    by_position = len(moves) == 2 and rng.random() < 0.5
    return ", ".join(moves[name] if by_position else f"{name}={moves[name]}" for name in sorted(moves)), moves


def random_chain(rng):
    """Operators on f(…) without brackets, where a pin waits until an integral involves its input."""
    arguments, moves = random_moves(rng)
    pins = {name: place for name, place in moves.items() if place.isdigit()}
    reused = [name for name in pins if name in "".join(moves.values())]
    pins = {name: place for name, place in pins.items() if name not in reused}
    text, g = f"f({arguments})", moved(POLYNOMIAL, {name: moves[name] for name in moves if name not in pins})
    for _ in range(rng.randrange(3)):
        head, along, involved, act = random_operator(rng)
        if along not in reused:
            due = {name: pins.pop(name) for name in list(pins) if name in involved}
            text, g = f"{head} {text}", act(moved(g, due))
    return text, moved(g, pins)


def random_nesting(rng, depth):
    if not depth:
        return random_chain(rng)
    (text, g), formula, kind = random_nesting(rng, depth - 1), rng.choice(list(FORMULAS)), rng.randrange(4)
    if kind == 0:
        arguments, moves = random_moves(rng)
        return f"({text})({arguments})", moved(g, moves)
    if kind == 1:
        return f"({formula}) * ({text}) - x0*x1", FORMULAS[formula] * g - X0 * X1
    head, _, _, act = random_operator(rng)
    return f"{head}({text} + 3*f)", act(g + 3 * POLYNOMIAL)


def test_random_nestings_agree_with_sympy():
    rng = random.Random(0)
    for _ in range(100):
        text, expected = random_nesting(rng, rng.randrange(4))
        meaning = read_operator(f"7*f + {text}", SCOPE)
        result = on_nodes(meaning.operator, POLYNOMIAL.as_expr()) + evaluate_at(meaning.known, POINTS, text)
        wanted = [float((7 * POLYNOMIAL + expected)(*map(sympy.Rational, point))) for point in POINTS]
        np.testing.assert_allclose(result, wanted, rtol=1e-9, atol=1e-8, err_msg=text)


def random_integral(rng, depth, names):
    """Integrals over variables that may hide each other, with weights, limits and moves in any that are in scope."""

    def formula():
        return rng.choice(["1", "2", *names, *(f"{a} - 2*{b}" for a in names for b in names)])

    if not depth:
        first, second = formula(), formula()
        slope = (
            sympy.sympify(POLYNOMIAL.as_expr()).diff(x).xreplace({x: sympy.sympify(first), t: sympy.sympify(second)})
        )
        return f"(D[x0] f)({first}, {second})", slope
    name, low, high = rng.choice("sr"), rng.choice(["0", *names]), rng.choice(["1", *(f"1 + {each}" for each in names)])
    inner, g = random_integral(rng, depth - 1, [*names, name])
    known, variable = formula(), sympy.Symbol(name)
    primitive = sympy.Poly((variable - x) * g + variable * sympy.sympify(known), variable).integrate().as_expr()
    value = primitive.subs(variable, sympy.sympify(high)) - primitive.subs(variable, sympy.sympify(low))
    text = f"Int[{name}={low}..{high}](({name} - x0)*({inner}) + {name}*({known}))"
    return (f"D[x1]({text} + f)", (value + POLYNOMIAL.as_expr()).diff(t)) if rng.random() < 0.3 else (text, value)


def test_random_integrals_over_their_own_variables_agree_with_sympy():
    rng = random.Random(0)
    for _ in range(12):
        text, expected = random_integral(rng, rng.choice([1, 2]), ["x0", "x1"])
        meaning = read_operator(text, SCOPE)
        result = on_nodes(meaning.operator, POLYNOMIAL.as_expr()) + evaluate_at(meaning.known, POINTS, text)
        np.testing.assert_allclose(result, exact(expected), rtol=1e-8, atol=1e-8, err_msg=text)


def test_a_plugin_makes_a_variable_and_must_integrate_over_it():
    def ramp(f, time):
        lag = f.variable()
        return (f.at({time: time - lag}) * lag).integral(lag, 0, time)

    scope = attrs.evolve(SCOPE, operators={"Ramp": ramp, "Leak": lambda f: f * f.variable()})
    np.testing.assert_allclose(value("D[x0,x0] Ramp[x0](f + x0^2)", scope), exact(F + x**2), rtol=1e-8)
    with pytest.raises(cgp.CGPError, match="did not integrate over"):
        value("Leak f", scope)


@pytest.mark.parametrize("weight", ["exp(-(x-x0)^2/0.02)", "exp(x0 - x0)", "x*x0"])
def test_a_convolution_without_a_variable_is_shown_how_to_get_one(weight):
    with pytest.warns(cgp.ConstraintWarning, match=r"For a convolution.*Int\[s=0..1\]"):
        read_operator(f"Int[x0=0..1]({weight}*f)", Scope(("x0",)))


@pytest.mark.filterwarnings("error")
def test_a_moment_is_no_convolution():
    read_operator("Int[x0=0..x](x0*(1 - x0)*b(x)*f(x))", attrs.evolve(SCOPE, inputs=("x0",)))


@settings(seeded, max_examples=200)
@given(
    st.lists(st.sampled_from([*"f()[],=+-*/^`1", "D", "Int", "s", "x0", "..", "<=", "==", " for ", " ", "b", "max"]))
)
def test_any_text_is_read_or_refused_on_purpose(tokens):
    for text in ("".join(tokens), f"f >= {''.join(tokens)}", f"D[{''.join(tokens)}] f >= 0"):
        try:
            assert read_constraint(text, SCOPE)
        except cgp.CGPError:
            continue
