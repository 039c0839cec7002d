"""Run every example, and put a small copy of its main picture in the manual."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

EXAMPLES = Path(__file__).parent
IMAGES = EXAMPLES.parent / "docs" / "images"
NAMES = [
    *("heat", "concrete", "levelling_off", "rise_and_fall", "density", "bin_averages", "dose_response"),
    *("torsion", "diffusivity", "tank", "tomography"),
    *("pipe_failure", "example_1", "robot_arm", "pipeline"),
]
COLOURS = 96
"""A palette of this size looks the same, in a third of the bytes."""

with tempfile.TemporaryDirectory() as folder:
    for name in sys.argv[1:] or NAMES:
        command = [sys.executable, str(EXAMPLES / f"{name}.py"), "--quick", "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        picture = Image.open(Path(folder, f"{name}.png")).convert("RGB")
        small = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        small.save(IMAGES / f"{name}.png", optimize=True)
        print(f"Wrote {IMAGES / name}.png")
