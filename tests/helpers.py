"""What the tests of several packages use: the examples' own classes, and readers of exports and of the manual."""

import re
import runpy
import shutil
import subprocess

import highspy
from conftest import ROOT, need

from pyomo_menus.modeling import registry

QualityCap = runpy.run_path(ROOT / "examples" / "own_formulation.py")["QualityCap"]
del registry._registered["quality-cap"]  # other tests run over every registered name
MinMarketShare = runpy.run_path(ROOT / "examples" / "own_rule.py")["MinMarketShare"]


def read_back(reader, path):
    if reader == "highs":
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        return highs.getObjectiveValue()
    need(shutil.which(reader), reader)
    output = path.with_suffix(".out")
    glpk = ["--lp" if path.suffix == ".lp" else "--freemps", path, "-o", output]
    subprocess.run(
        [reader, *([path, "solve", "solu", output] if reader == "cbc" else glpk)], check=True, capture_output=True
    )
    return float(re.search(r"(?:objective value|Objective: .*=) +(\S+)", output.read_text())[1])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
