"""Saved models."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cgp

FORMATS = Path(__file__).parent / "formats"
X, SYMBOLS = np.linspace(0, 1, 7), {"b": lambda X: 1.2 + X[:, 0], "low": -0.1}


@pytest.fixture(scope="module")
def posterior():
    constraints = ["low <= f <= b(x)", cgp.Constraint("D[x0] f >= 0", at=X), "f(x0=0) == 0"]
    gp = cgp.GP(constraints, cgp.RBF() * cgp.Matern52() + cgp.Matern72(0.1, 2.0), symbols=SYMBOLS, mean="x0/2")
    return gp.fit(
        X, X**2, seed=0, draws=200, p_target=0.9, observations=[cgp.Observation("Int[x0=0..1] f", [0], [0.33])]
    )


@pytest.fixture
def path(posterior, tmp_path):
    posterior.save(tmp_path / "model.cgp")
    return tmp_path / "model.cgp"


def answers(posterior):
    prediction = posterior.predict(X, noise=True)
    parts = prediction.mean, prediction.std, *prediction.interval(), posterior.mode(X), *posterior.sample(X, 2, seed=0)
    return np.column_stack([*parts, posterior.constraint_probability(X)])


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    record = json.loads(members["model.json"])
    change(record)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(record)}).items():
            archive.writestr(name, content)


def test_a_loaded_model_is_the_same_model(posterior, path):
    loaded = cgp.load(path, SYMBOLS)
    np.testing.assert_array_equal(answers(loaded), answers(posterior))
    assert (loaded.report(), loaded.kernel) == (posterior.report(), posterior.kernel)
    loaded.save(path.with_name("again.cgp"))
    assert path.with_name("again.cgp").read_bytes() == path.read_bytes()


def test_a_new_process_predicts_the_same_bits(posterior, path):
    code = "import sys, cgp; print(cgp.load(sys.argv[1], {'b': lambda X: 1.2 + X[:, 0]}).predict([0.3]).mean.item())"
    printed = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True).stdout
    assert float(printed) == posterior.predict([0.3]).mean[0]


@pytest.mark.parametrize("file", sorted(FORMATS.glob("*.cgp")), ids=lambda file: file.name)
def test_every_released_format_still_opens(file):
    expected, loaded = json.loads(file.with_suffix(".json").read_text()), cgp.load(file, SYMBOLS)
    prediction = loaded.predict(X, expected.get("of", "f"))
    np.testing.assert_allclose(
        [prediction.mean, prediction.std, *prediction.interval()], expected["predictions"], atol=1e-6
    )
    assert list(loaded.constraints) == expected["constraints"]
    assert [len(points) for points in loaded.virtual_points] == expected["points"]


def test_the_present_format_has_such_a_file(path):
    with zipfile.ZipFile(path) as archive:
        assert (FORMATS / f"version-{json.loads(archive.read('model.json'))['version']}.cgp").exists()


def test_functions_must_be_given_again_and_numbers_cannot_change(path):
    with pytest.raises(cgp.CGPError, match=r"symbols=.*'b'"):
        cgp.load(path)
    with pytest.raises(cgp.CGPError, match="fitted with low"):
        cgp.load(path, SYMBOLS | {"low": 5})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda record: record.update(version=99), "newer"),
        (lambda record: record.update(format="other"), "not a cgp model"),
        (lambda record: record.pop("virtual"), "damaged"),
        (lambda record: record.update(kind="splines"), "damaged"),
        (lambda record: record.update(dates=[-1]), "dates do not match"),
        (lambda record: record["central"].update(noise=[[]] * len(record["central"]["noise"])), "noise does not match"),
        (lambda record: record["report"].update(hyperparameters=[]), "damaged"),
        (lambda record: record["latent"].update(values=[0] * 40_000), "Too many rows"),
        (lambda record: record["components"][0]["draws"].update(shape=[1, 1]), "damaged"),
        (lambda record: record["central"].update(kernel={"name": "Odd", "package": "cgp-odd"}), "package cgp-odd"),
    ],
)
def test_a_changed_record_is_refused(path, change, words):
    rewrite(path, change)
    with pytest.raises(cgp.CGPError, match=words):
        cgp.load(path, SYMBOLS)


def test_cut_flipped_foreign_and_missing_files_are_refused(path):
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes(255 - byte for byte in whole[middle : middle + 200]) + whole[middle + 200 :]
    for content, words in (
        (whole[:middle], "damaged"),
        (flipped, "damaged"),
        (b"a,b\n", "not a cgp"),
        (b"", "not a cgp"),
    ):
        path.write_bytes(content)
        with pytest.raises(cgp.CGPError, match=words):
            cgp.load(path, SYMBOLS)
    with pytest.raises(cgp.CGPError, match="Cannot read"):
        cgp.load(path.with_name("absent"))


@pytest.mark.parametrize(
    ("fault", "seen"), [(OSError(28, "No space left"), cgp.CGPError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_save_leaves_the_old_file_whole(posterior, path, monkeypatch, fault, seen):
    def fail(descriptor):
        raise fault

    old = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        posterior.unconstrained().save(path)
    assert path.read_bytes() == old
    assert list(path.parent.iterdir()) == [path]
