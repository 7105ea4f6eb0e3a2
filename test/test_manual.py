"""The manual's links lead somewhere, and its Python page runs."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def anchors(page):
    titles = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_python_examples_hold():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    assert blocks
    exec("".join(blocks), {})


def test_the_readmes_first_solve_rejects_the_examples_false_closures(monkeypatch):
    monkeypatch.chdir(ROOT)
    code, names = re.search(r"```python\n(.*?)```", Path("README.md").read_text("utf-8"), re.S), {}
    exec(code[1], names)
    lines = Path("examples/warehouse.g2o").read_text().splitlines()
    edges = [line for line in lines if line.startswith("EDGE")]
    false = [index for index, line in enumerate(edges) if line.endswith("# false")]
    assert false and names["solution"].rejected.tolist() == false


def test_the_files_that_the_architecture_page_names_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    names = re.findall(r"`([\w/]+\.(?:pyi?|yaml|md))`", page)
    assert names
    for name in names:
        assert (ROOT / name).exists() or any(ROOT.glob(f"dq_slam/**/{name}")), name
