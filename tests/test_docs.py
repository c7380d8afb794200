"""The code in the README, the manual and the docstrings runs, and prints what it shows."""

import ast
import doctest
import re
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import sklearn_srot

ROOT = Path(__file__).parent.parent
PAGES = [path for path in sorted(ROOT.glob("doc/*.rst")) if ">>>" in path.read_text("utf-8")]
PUBLIC = [getattr(sklearn_srot, name) for name in sklearn_srot.__all__]
PUBLIC += [getattr(sklearn_srot.SemiRelaxedOTTransport, m) for m in ("transfer", "score_samples")]
SUBMODULES = ["datasets", "metrics", "plot", "torch"]
README = (ROOT / "README.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with np.printoptions(legacy=False):  # importing colour-science changes them
        yield


def check(text, name):
    if ">>> import torch" in text:
        pytest.importorskip("torch")
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_manual(page):
    check(page.read_text("utf-8"), page.name)


@pytest.mark.parametrize(
    "item", [p for p in PUBLIC if ">>>" in p.__doc__], ids=lambda p: p.__name__
)
def test_docstrings(item):
    check(item.__doc__, item.__name__)


def test_api_page_lists_every_public_name():
    names = set(sklearn_srot.__all__) - set(SUBMODULES)
    for module in SUBMODULES:
        names |= {f"{module}.{name}" for name in exported_by(module)}
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "doc/api.rst").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(names)


def exported_by(module):
    """Its ``__all__``, read without importing it, since PyTorch may be absent."""
    source = Path(find_spec(f"sklearn_srot.{module}").origin).read_text("utf-8")
    return ast.literal_eval(re.search(r"^__all__ = (\[.*?\])", source, re.M | re.S)[1])


def readme_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def words_and_numbers(text):
    parts = re.split(r"(\d+\.\d+)", text)
    return parts[::2], [float(number) for number in parts[1::2]]


@pytest.mark.filterwarnings("error::UserWarning")
def test_readme_prints_what_its_comments_show(capsys):
    namespace = {}
    assert 2 * len(readme_blocks("(?:python|sh)")) == README.count("```")
    for code in readme_blocks("python"):
        exec(code, namespace)
        shown = re.findall(r"^print\(.*\)  # (.*\n)", code, re.MULTILINE)
        words, numbers = words_and_numbers("".join(shown))
        # Digits have tied costs, so another build may find another optimal plan.
        expected = words, pytest.approx(numbers, abs=0.011)
        assert shown and words_and_numbers(capsys.readouterr().out) == expected


def test_readme_commands_name_real_targets_and_extras():
    (commands,) = readme_blocks("sh")
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    known = {f"make {target}" for target in targets}
    known |= {f"pip install '.[{extra}]'" for extra in project["optional-dependencies"]}
    assert {line.partition("#")[0].strip() for line in commands.splitlines()} <= known


def test_demo_beats_its_baseline_and_draws():
    command = [sys.executable, ROOT / "examples/demo.py"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    not_moved, barycentric, smooth = map(float, re.findall(r"([\d.]+)%", run.stdout))
    assert smooth < min(not_moved, barycentric) / 5
    for name in ["search", "map", "demo"]:
        assert f"output/{name}.png" in run.stdout
        with Image.open(f"output/{name}.png") as picture:
            assert np.asarray(picture.convert("L")).std() > 10
