"""What the command does as a process: imports, signals, pipes and terminals."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import cgp


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("command", [[], ["fit"], ["predict"], ["check"], ["report"], ["plugins"]])
def test_help_has_examples(run, command):
    result = run(*command, "--help")
    assert result.status == 0
    assert "examples:\n  cgp " in result.out


def test_help_imports_nothing_heavy():
    done = python("import sys, cgp.cli; cgp.cli.main(['fit', '--help']); sys.exit('numpy' in sys.modules)")
    assert (done.returncode, done.stderr) == (0, "")


def test_ctrl_c_during_imports():
    done = python(
        "import signal, sys, cgp.cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.addaudithook(lambda event, a: event == 'import' and a[0] == 'numpy' and signal.raise_signal(2))\n"
        "sys.exit(cgp.cli.main(['plugins']))"
    )
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")


def test_ctrl_c_that_a_library_turns_into_an_error(fit, monkeypatch):
    def interrupted(*given, **options):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None

    monkeypatch.setattr(cgp.GP, "fit", interrupted)
    Path("m.cgp").write_text("old")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert fit("--out", "m.cgp") == (130, "", "Interrupted.\n")
    finally:
        signal.signal(signal.SIGINT, before)
    assert Path("m.cgp").read_text() == "old"


def test_output_is_utf8_and_a_closed_pipe_is_quiet():
    cgp.GP().fit([0, 1], [0, 1], names=["θ"], hyperparameters="mle").save("m.cgp")
    command = [sys.executable, "-m", "cgp", "predict", "m.cgp", "--grid", "5000"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment) as process:
        assert process.stdout.readline().decode().startswith("θ,mean")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_progress_shows_only_on_a_terminal(fit, monkeypatch):
    assert "least p" not in fit("-c", "D[x] y >= 0").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "least p" in fit("-c", "D[x] y >= 0").err
