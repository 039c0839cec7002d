"""Every Python and bash block of the docs runs: a page's blocks in order, in an empty folder."""

import os
import re
import subprocess
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.relative_to(ROOT).as_posix())
@pytest.mark.slow
def test_the_blocks_run(page, tmp_path, monkeypatch):
    if page.parents[1].name == "plugins":
        pytest.importorskip(page.parent.name.replace("-", "_"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setitem(sys.modules, "page", module := types.ModuleType("page"))
    plt.switch_backend("agg")
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), vars(module))
        else:
            result = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
            assert result.returncode == 0, f"{code}\n{result.stderr}"
    plt.close("all")
