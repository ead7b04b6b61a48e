"""The manual's examples, the direction of imports, and results that earlier versions stored."""

import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from files import DISHES, ROOT, read_factors

import bmf_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["formats", "kernels", "solvers", "pipeline", "api", "cli"]


def examples(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "(?:sh|python)")], ids=lambda page: page.name
)
def test_the_examples_run(page):
    shutil.copytree(ROOT / "sample_data", "sample_data")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, runner in (("sh", ["bash", "-euo", "pipefail", "-c"]), ("python", [sys.executable, "-c"])):
        done = subprocess.run([*runner, examples(page, language)], capture_output=True, text=True, env=environment)
        assert (done.returncode, done.stderr) == (0, "")


def test_the_readme_shows_real_output(bmf):
    bmf("boolean -k 5 -o r", DISHES)
    for line in bmf("show r --text").out.decode().splitlines():
        assert line.rstrip() in PAGES[0].read_text()


def test_the_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    flags = re.compile(r"^## .*|^\| `\S+", re.MULTILINE)  # click's wording of defaults varies with its version
    assert flags.findall(reference) == flags.findall((ROOT / "docs/reference.md").read_text()), "run: make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_modules_exist(page):
    text = page.read_text()
    named = [page.parent / link for link in re.findall(r"\]\(([^)#:]+)[#)]", text)]
    named += [ROOT / "bmf_cli" / name for name in re.findall(rf"`((?:{'|'.join(LAYERS)})/\w+\.py)`", text)]
    assert [path for path in named if not path.exists()] == []


def test_imports_point_down():
    def layer(name):
        return LAYERS.index(name) if name in LAYERS else -1

    for path in (ROOT / "bmf_cli").rglob("[!_]*.py"):
        own = path.relative_to(ROOT / "bmf_cli").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
                top, below, *_ = [*module.split("."), ""]
                assert top != "bmf_cli" or layer(below) <= layer(own), f"{path} imports {module}"
                assert top not in ("click", "rich") or own == "cli", f"{path} imports {module}"


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").glob("*/*")), ids=lambda folder: folder.name)
def test_stored_results_still_open(bmf, folder):
    for run in folder.glob("*-seed0") if (folder / "sweep.json").exists() else [folder]:
        result, (u, v) = bmf_cli.load(run), read_factors(run)
        assert np.array_equal(result.U, u) and np.array_equal(result.V, v)
        assert (result.row_labels[0], result.column_names[0]) == ("pizza", "butter")
        assert bmf("verify", run, DISHES).report["ok"]
        assert bmf("apply", run, DISHES).report["cost"] == result.cost
    assert bmf("show", folder).status == 0
