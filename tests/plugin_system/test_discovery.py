"""Real distributions on a temporary path: sound ones, broken ones and rivals."""

import numpy as np
import pytest

import cgp
from cgp.cli import main

HALF_NORMAL = cgp.TruncatedNormal(0, 1, 0, None)
FOLDED = "{'folded': lambda problem, n, rng: np.abs(rng.standard_normal((n, 1)))}"
CAUCHY = """
    import cgp

    class Cauchy(cgp.RadialKernel):
        def profile(self, r):
            return {profile}

    @cgp.hookimpl
    def cgp_kernels():
        return {{"Cauchy": Cauchy}}
"""


def fit(constraint="f >= 0", kernel=None, **options):
    gp = cgp.GP(constraint, kernel or cgp.RBF(1, 0.5), [(0, 1)], mean=0, noise_variance=0.01)
    return gp.fit([0.3, 0.6], [0.2, 0.5], seed=0, hyperparameters="mle", p_target=0.9, draws=500, **options)


def assert_the_others_work():
    for sampler in ("folded", "tilting"):
        assert HALF_NORMAL.sample(2000, sampler, seed=0).mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.05)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_module_that_is_absent", "a_module_that_is_absent"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def cgp_samplers(): return {}", "hookimpl"),
        ("import cgp\n@cgp.hookimpl\ndef cgp_sampler(): return {}", "unknown hook"),
        ("import cgp\n@cgp.hookimpl\ndef cgp_samplers(): return 1 / 0", "ZeroDivisionError"),
        ("import cgp\n@cgp.hookimpl\ndef cgp_samplers(): return [print]", "Mapping"),
        ("import cgp\n@cgp.hookimpl\ndef cgp_samplers(): return {'wanted': 3}", "not callable"),
    ],
)
def test_a_plugin_that_fails_to_load_is_named_and_spares_the_others(site, capsys, source, cause):
    site.install("throwaway-broken", source)
    site.offer("throwaway-sound", "cgp_samplers", FOLDED)
    with pytest.raises(cgp.CGPError, match=f"throwaway-broken failed to load.*{cause}"):
        HALF_NORMAL.sample(5, "wanted")
    with pytest.raises(cgp.CGPError, match="throwaway-broken failed to load"):
        fit("Wanted f >= 0")
    assert_the_others_work()
    main(["plugins"])
    out, err = capsys.readouterr()
    assert "folded" in out
    assert "throwaway-broken" in out + err


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("np.ones(n)", "shape"),
        ("np.ones((n + 1, 1))", "shape"),
        ("rng.standard_normal((n, 1))", "outside the box"),
        ("np.full((n, 1), np.nan)", "NaN"),
        ("None", "wrong type"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_sampler_that_misbehaves_is_named_and_spares_the_others(site, body, fault):
    site.offer("throwaway-bad", "cgp_samplers", f"{{'bad': lambda problem, n, rng: {body}}}")
    site.offer("throwaway-sound", "cgp_samplers", FOLDED)
    with pytest.raises(cgp.CGPError, match=f"sampler 'bad' from throwaway-bad.*{fault}"):
        HALF_NORMAL.sample(50, "bad", seed=0)
    with pytest.raises(cgp.CGPError, match="sampler 'bad' from throwaway-bad"):
        fit(sampler="bad")
    assert_the_others_work()


@pytest.mark.parametrize(
    ("body", "fault"),
    [("{0: np.zeros((2, 3))}", "shape"), ("{0: [[7.0]]}", "outside the domain"), ("{9: [[0.5]]}", "not one of")],
)
def test_a_search_that_misbehaves_is_named(site, body, fault):
    site.offer("throwaway-bad", "cgp_searches", f"{{'bad': lambda state: {body}}}")
    with pytest.raises(cgp.CGPError, match=f"search 'bad' from throwaway-bad.*{fault}"):
        fit(search="bad")


@pytest.mark.parametrize(("body", "fault"), [("f.inputs[0]", "must return"), ("f.absent", "AttributeError")])
def test_an_operator_that_misbehaves_is_named(site, body, fault):
    site.offer("throwaway-bad", "cgp_operators", f"{{'Bad': lambda f: {body}}}")
    with pytest.raises(cgp.CGPError, match=f"operator 'Bad' from throwaway-bad.*{fault}"):
        fit("Bad f >= 0")


def test_a_kernel_that_misbehaves_is_named(site):
    site.install("throwaway-bad", CAUCHY.format(profile="r.absent"))
    with pytest.raises(cgp.CGPError, match=r"kernel 'Cauchy' from throwaway-bad.*AttributeError"):
        fit(kernel="Cauchy")


def test_two_plugins_with_one_name_are_an_error_until_one_goes(site):
    for package in ("throwaway-first", "throwaway-second"):
        site.offer(package, "cgp_samplers", FOLDED)
    with pytest.raises(cgp.CGPError, match="more than once") as error:
        HALF_NORMAL.sample(5, "folded")
    assert "throwaway-first" in str(error.value)
    assert "throwaway-second" in str(error.value)
    site.uninstall("throwaway-second")
    assert_the_others_work()


def test_a_plugin_cannot_silently_replace_a_built_in(site):
    site.offer("throwaway-rival", "cgp_operators", "{'D': lambda f, x: f}")
    with pytest.raises(cgp.CGPError, match="constrained-gp and throwaway-rival"):
        fit("D[x0] f >= 0")


@pytest.mark.parametrize("package", ["throwaway-kernel", "throwaway-operator"])
def test_a_model_names_the_package_that_was_uninstalled(site, tmp_path, package):
    site.install("throwaway-kernel", CAUCHY.format(profile="1 / (1 + r**2)"))
    site.offer("throwaway-operator", "cgp_operators", "{'Twice': lambda f: 2 * f}")
    fit("Twice f >= 0", "Cauchy").save(tmp_path / "model.cgp")
    cgp.load(tmp_path / "model.cgp")
    site.uninstall(package)
    with pytest.raises(cgp.CGPError, match=f"install the package {package}"):
        cgp.load(tmp_path / "model.cgp")
