"""Problems with known answers, from the folder that the environment variable CGP_SHARED names."""

import json
import os
from pathlib import Path

import cgp

SHARED = Path(os.environ["CGP_SHARED"]) if os.environ.get("CGP_SHARED") else None


def read_case(name):
    return json.loads((SHARED / "cases" / f"{name}.json").read_text())


def case_model(case, constraints=None):
    kernel = getattr(cgp, case["kernel"])(variance=case["variance"], lengthscale=case["lengthscale"])
    settings = {key: case[key] for key in ("domain", "mean", "noise_variance", "virtual_noise_variance")}
    return cgp.GP(constraints or case["constraints"], kernel, **settings)
