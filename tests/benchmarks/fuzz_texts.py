"""Fuzz the constraint text or the kernel text: nothing but a CGPError may come out, and nothing may take long.

python tests/benchmarks/fuzz_texts.py constraint|physics|kernel [seconds] [seed]
"""

import random
import resource
import signal
import sys
import time
import traceback
import warnings

import numpy as np

import cgp
from cgp.kernels import blocks
from cgp.kernels.text import read_kernel
from cgp.language.scope import Output, Scope
from cgp.language.statements import read_constraint
from cgp.operators.formulas import UNARY
from cgp.operators.stencil import expand_one
from cgp.solver.statement import Statement

MEMORY, PATIENCE = 4 << 30, 10
SCOPE = Scope(
    ("a", "b", "kind", "day"),
    "Abs",
    symbols={"c": 2.5, "g": lambda X: X[:, 0]},
    levels={2: ("A", "7")},
    dates=frozenset({3}),
)
POINTS = np.array([[0.0, 1, 0, 19000], [0.5, -2, 1, 19001]])
NUMBERS = ["0", "1", "2", "16", "0.5", "1e-300", "1e308", "1e999", "-1", "-0.0", "9" * 400]
VALUES = [*NUMBERS, *["a", "b", "x0"] * 6, "day", "c", "pi", "inf", "g(x)", "g", '"2024-03-01"']
CONSTRAINT_FORMS = {
    "C": ["L R E", "E R L R E", "L R L for E R E", "L R E for G, E R E"],
    "R": ["<=", ">=", "==", ">"],
    "G": ['kind == "A"', "kind != 7", "E == kind"],
    "I": ["a", "b", "a", "day"],
    "U": list(UNARY),
    "E": [*["V"] * 6, "(E + E)", "E - E", "E * E", "E / E", "(E)^V", "V^E", "U(E)", "U(E)", "max(E, E)", "atan2(E, E)"],
    "L": [
        *["f", "f", "f", "f(I=E)", 'f(E, E, "A", day)', "L + L", "L - E", "(E) * (L)", "(L)(I=E)", "D[I](L)"],
        *["D[I,I] f(I=V)", "Int[I=E..E](L)", "Int[I=0..V]((E) * f + E)", "Lap(L)"],
    ],
    "V": VALUES,
}
PHYSICS_SCOPE = Scope(
    ("a", "b"),
    "u, v",
    symbols={"c": cgp.Unknown(0, 1), "g": lambda X: X[:, 0]},
    outputs=(Output("u", 1, 2), Output("v")),
)
PHYSICS_FORMS = CONSTRAINT_FORMS | {
    "C": CONSTRAINT_FORMS["C"][:3],
    "I": ["a", "b", "s"],
    "L": [
        *["u", "v", "u(I=E)", "v(E, E)", "L + L", "(E) * (L)", "(L) * (L)", "D[I](L)", "Int[s=E..E]((E) * u(s, b))"],
        *["Int[I=0..V, I=0..V](L)", "Div(L, L)", "Curl[I, I](L, L)", "Div[I](L)", "D[I](L, L)", "(L, L)"],
    ],
    "V": [*NUMBERS, *["a", "b", "c"] * 6, "s", "g(a, s)", "g(x)"],
}
KERNEL_FORMS = {
    "C": ["K"],
    "K": [
        "N",
        "N(P=V)",
        "N(P=V, P=V)",
        "K + K",
        "(K) * K",
        "Additive(K)",
        "Additive(K, order=V)",
        "Additive([K, K], groups=V)",
    ],
    "N": ["RBF", "Matern32", "Matern52", "Periodic", "Polynomial", "RationalQuadratic"],
    "P": ["variance", "lengthscale", "period", "along", "degree", "alpha"],
    "V": [*NUMBERS, "[V]", "[V, V]", "[[0], [1]]", "(V,)", "{V}", "{V: V}", "None", "True", "'a'", "b'1'", "1j", "..."],
}
SCRAPS = [*"()[],=+-*/^`\"'#\n\0.\\é²≤\ud800", "..", " for ", "!=", "kind", "**", "lambda:", "f"]


def grown(forms, rng, form="C", depth=0):
    """A text from the grammar `forms`, in which a capital that stands alone is a rule."""
    parts = []
    for before, letter, after in zip(" " + form, form, form[1:] + " ", strict=False):
        is_rule = letter in forms and not (before.isalnum() or after.isalnum())
        options = forms[letter][: 1 if depth > 5 else None] if is_rule else None
        parts.append(grown(forms, rng, rng.choice(options), depth + 1) if options else letter)
    return "".join(parts)


def damaged(text, rng):
    start = rng.randrange(len(text))
    end = start + rng.randrange(8)
    middle = rng.choice(["", rng.choice(SCRAPS), text[start:end] * rng.choice([2, 40, 1500])])
    return text[:start] + middle + text[end:]


def use_constraint(text):
    for relation in read_constraint(text, SCOPE):
        relation.region.contains(POINTS)
        relation.region.box(np.sort(POINTS.T))
        relation.bounds(POINTS)
        stencil = expand_one(relation.operator, POINTS, np.ones(4))
        stencil.of_formula(SCOPE.f.inputs[0] ** 2)
        if relation.operator.order <= 2:
            blocks.variances(cgp.RBF(1.0, 2.0), stencil)


def use_physics(text):
    for relation in read_constraint(text, PHYSICS_SCOPE):
        relation = Statement((relation,), (), None, {}).relation(0, {"c": 0.5})
        relation.bounds(POINTS[:, :3])
        expand_one(relation.operator, POINTS[:, :3], np.ones(3))


def use_kernel(text):
    kernel = read_kernel(text)
    read_kernel(repr(kernel))
    cgp.covariance(kernel, POINTS[:, :2], POINTS[:, :2])


def give_up(*_):
    raise KeyboardInterrupt(f"still running after {PATIENCE} s")  # which no `except Exception` swallows


def main(kind, seconds="120", seed="0"):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGVTALRM, give_up)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", cgp.ConstraintWarning)
    forms, use = {
        "constraint": (CONSTRAINT_FORMS, use_constraint),
        "physics": (PHYSICS_FORMS, use_physics),
        "kernel": (KERNEL_FORMS, use_kernel),
    }[kind]
    rng, end, findings, tried, accepted = random.Random(seed), time.process_time() + float(seconds), {}, 0, 0
    while time.process_time() < end:
        text = grown(forms, rng)
        text = damaged(text, rng) if rng.random() < 0.3 else text
        tried += 1
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
        try:
            use(text)
            accepted += 1
        except cgp.CGPError:
            continue
        except (Exception, KeyboardInterrupt) as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/cgp/" in frame.filename]
            place = f"{type(error).__name__} in {frames[-1].name}, line {frames[-1].lineno}"
            if place not in findings or len(text) < len(findings[place][0]):
                findings[place] = text, str(error)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(f"{tried} texts, {accepted} accepted, {len(findings)} kinds of fault")
    for place, (text, message) in findings.items():
        print(f"{place}: {message!r:.100}\n    {text!r:.300}")
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
