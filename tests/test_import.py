"""Importing the package stays quick, and its version stands in one place."""

import re
import subprocess
import sys
import tomllib

import bilevel_milp as bm
from tests.cli.scripts import run
from tests.support import ROOT

_PROGRAM = """
import sys
import pyomo.environ as pyo
before = set(sys.modules)
import bilevel_milp as bm
bm.Follower(), pyo.SolverFactory("bilevel")
print(*{"numpy", "scipy", "pandas", "highspy"} & (set(sys.modules) - before))
import bilevel_milp.methods.base
assert "sos1" in bm.methods().index and bm.methods.base.Method is bm.Method
assert bm.plot.region and "matplotlib" not in sys.modules
"""


def test_the_import_takes_only_pyomo():
    done = subprocess.run(
        [sys.executable, "-c", _PROGRAM], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr


def test_every_public_name_is_there():
    assert all(getattr(bm, name) for name in bm.__all__) and set(bm.__all__) <= set(dir(bm))
    assert not hasattr(bm, "no_such_name")


def test_the_version(capsys):
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    cited = re.search(r"^version: (.+)$", (ROOT / "CITATION.cff").read_text("utf-8"), re.M)[1]
    assert bm.__version__ == stated == cited == run(capsys, "--version").out.strip()
