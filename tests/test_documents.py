"""The code in the manual, the examples and the notebooks runs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import cr_rt_duality
from cr_rt_duality.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Without the help of scripts/mpi_first.py, so that the imports of a page suit other installs too.
ANY_INSTALL = """import sys
sys.meta_path[:] = [f for f in sys.meta_path if f.__module__ != "_cr_rt_mpi_first"]
"""


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


@each(sorted(ROOT.glob("examples/*.py")))
@pytest.mark.slow
def test_examples(path):
    result = runpy.run_path(str(path))["result"]
    assert result.converged
    assert result.guaranteed
    assert 0 < result.gap < 0.03 * abs(result.upper)


@pytest.mark.serial
@each(PAGES)
def test_pages(path, tmp_path, monkeypatch, launch):
    text = path.read_text()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (path.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    if blocks := re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        (tmp_path / "page.py").write_text(ANY_INSTALL + "\n".join(blocks))
        done = launch(sys.executable, "page.py")
        assert done.returncode == 0, done.stderr
    for line in re.findall(r"(?m)^\./run cr-rt (\w+ .*(?:--domain |examples/)[^#\n]*)", text):
        assert main(shlex.split(line)) == 0, line


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    names = "domains", "plotting", "problems", "quantities", "toolbox"
    parts = [getattr(cr_rt_duality, name) for name in names]
    for module in (cr_rt_duality, *parts):
        assert [name for name in module.__all__ if f"`{name}" not in reference] == []


@pytest.mark.serial
@each(sorted(ROOT.glob("notebooks/*.ipynb")))
@pytest.mark.slow
def test_notebooks(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "notebooks").mkdir()
    nbclient.execute(notebook, cwd=str(tmp_path / "notebooks"))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


def test_the_architecture_gives_the_size_of_what_is_trusted():
    def lines(name):
        place = ROOT / name if name == "problems/" else ROOT / "cr_rt_duality" / name
        files = list(place.rglob("*.py")) if place.is_dir() else [place]
        return sum(len(file.read_text().splitlines()) for file in files)

    rows = re.findall(
        r"^\| (`.*`) \| ([\d,]+) \|", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    assert rows
    for names, stated in rows:
        counted = sum(map(lines, re.findall("`(.*?)`", names)))
        assert int(stated.replace(",", "")) == pytest.approx(counted, rel=0.1), names
