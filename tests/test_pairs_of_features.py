"""Every pair of features on one small problem: the fit holds the truth, or it is refused in words that say why.

A new feature adds itself to `FEATURES`. The truth is 1 + 4x², which is also the first of several outputs.
"""

import itertools

import attrs
import numpy as np
import pytest

import cgp

ROWS = 16
X, PROBES = np.linspace(0, 1, ROWS), np.array([0.15, 0.5, 0.85])
SD = 0.1


def truth(x):
    return 1 + 4 * x**2


@attrs.define
class Call:
    """What the features make of a plain fit. In a text, {f} is the name of the function."""

    texts: list = attrs.Factory(lambda: ["D[x] {f} >= 0"])
    observed: list = attrs.Factory(list)
    columns: dict = attrs.Factory(lambda: {"x": X})
    model: dict = attrs.Factory(dict)
    fit: dict = attrs.Factory(lambda: {"seed": 0, "draws": 128, "method": "projection", "candidates": 25})
    y: np.ndarray = attrs.Factory(lambda: truth(X) + SD * np.random.default_rng(0).standard_normal(ROWS))
    name: str = "f"

    def posterior(self):
        observations = [cgp.Observation(text.format(f=self.name), *rest) for text, *rest in self.observed]
        y = {self.name: self.y} if "outputs" in self.model else self.y
        gp = cgp.GP([text.format(f=self.name) for text in self.texts], **self.model)
        return gp.fit(self.columns, y, observations=observations, **self.fit)


def counts(call):
    call.y = np.random.default_rng(0).poisson(200 * truth(X))
    call.model["noise"], call.fit["exposure"] = "poisson", 200


def censored(call):
    call.fit["censored"] = 1 * (X > 0.9)
    call.y = np.where(X > 0.9, call.y[-3], call.y)


def groups(call):
    call.columns["kind"] = np.tile(["a", "b"], ROWS // 2)


def unknown(call):
    call.texts.append("{f}(x=1) <= top")
    call.model["symbols"] = {"top": cgp.Unknown(4, 8)}


def outputs(call):
    call.name, call.model["outputs"] = "u", ["u", "v"]
    call.texts.append("v == 2*u")


FEATURES = {
    "kernel": lambda call: call.model.update(kernel="RBF"),
    "additive": lambda call: call.model.update(kernel="Additive(Matern52)"),
    "log": lambda call: call.model.update(scales={call.name: "log"}),
    "mean": lambda call: call.model.update(mean="1 + 3*x"),
    "variance": lambda call: call.model.update(noise_variance=SD**2),
    "robust": lambda call: call.model.update(noise="robust"),
    "correlated": lambda call: call.model.update(noise="correlated"),
    "counts": counts,
    "weights": lambda call: call.fit.update(weights=np.tile([1, 1, 1.2, 0], ROWS // 4)),
    "censored": censored,
    "groups": groups,
    "slope": lambda call: call.observed.append(("D[x] {f}", {"x": [0.5]}, [4.0], 0.1)),
    "total": lambda call: call.texts.append("Int[x=0..1] {f} == 7/3"),
    "equation": lambda call: call.texts.append("D[x,x] {f} == 8"),
    "truncation": lambda call: call.fit.update(method="truncation", p_target=0.9),
    "unknown": unknown,
    "outputs": outputs,
}
ALTERNATIVES = [{"kernel", "additive"}, {"robust", "correlated", "counts"}]
"""Values of one argument."""
REFUSED = {
    ("log", "counts"): "have their own scale",
    ("variance", "counts"): "have their own noise",
    ("log", "outputs"): "cannot have a log scale",
    ("counts", "outputs"): "cannot be tied together",
}


def pairs():
    every = itertools.combinations(FEATURES, 2)
    return [pair for pair in every if not any(set(pair) <= each for each in ALTERNATIVES)]


@pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")
@pytest.mark.parametrize(("first", "second"), pairs())
def test_a_pair_holds_the_truth_or_is_refused(first, second):
    call = Call()
    for name in sorted((first, second), key=lambda name: name not in ("outputs", "counts")):
        FEATURES[name](call)
    if "kind" in call.columns:
        call.observed = [(text, at | {"kind": ["a"]}, *rest) for text, at, *rest in call.observed]
    if words := REFUSED.get((first, second)):
        with pytest.raises(cgp.InputError, match=words):
            call.posterior()
        return
    where = {"x": PROBES} | ({"kind": ["a"] * len(PROBES)} if "kind" in call.columns else {})
    found = call.posterior().predict(where, of=call.name)
    assert np.all(np.abs(found.mean - truth(PROBES)) < 4 * found.std + 1e-3)
    assert found.std.max() < (3 if "correlated" in (first, second) else 1.5) * SD
