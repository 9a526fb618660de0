"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import inspect
import json
import re
import shutil
import tomllib
from dataclasses import fields

import pytest

import bilevel_milp as bm
from tests.support import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
EXTRAS = {
    "cluster": "distributed",
    "comparing": "distributed",
    "nonlinear": "casadi",
    "applications": "pyscipopt",
}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def each(paths):
    return pytest.mark.parametrize("page", paths, ids=lambda path: path.name)


def python_blocks(page):
    """Each is padded with blank lines, so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    found = (match for match in FENCE.finditer(text) if match[1] == "python")
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in found]


def prose(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = (cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown")
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return FENCE.sub("", text)


def links(page):
    """The relative ones, as a path and an anchor."""
    for target in re.findall(r'(?:\]\(|<img src=")([^\s)"]+)', prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([page for page in PAGES if python_blocks(page)])
def test_code_runs(page, tmp_path, monkeypatch):
    if page.stem in EXTRAS:
        pytest.importorskip(EXTRAS[page.stem])
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, page, "exec"), scope)


@each(PAGES + NOTEBOOKS)
def test_links_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_readme_lists_every_page_and_notebook():
    assert {*PAGES[1:], *NOTEBOOKS} <= {path for path, _ in links(README)}


def test_the_site_lists_every_page_and_notebook():
    listed = re.findall(r"([\w-]+)\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert {path.stem for path in (*PAGES[1:], *NOTEBOOKS)} <= set(listed)


def test_the_table_of_big_m_is_what_its_code_gives(monkeypatch):
    monkeypatch.chdir(ROOT)
    page = ROOT / "docs" / "comparing.md"
    exec(python_blocks(page)[0].replace("bm.compare", "table = bm.compare"), scope := {})
    for row in scope["table"].itertuples():
        line = f"| `{row.method}` | {row.status} | {row.objective:g} | {row.loss:g} |"
        assert line in prose(page)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference", bm.__all__),
        ("reference", list(inspect.signature(bm.solve).parameters)),
        ("reference", [field.name for field in fields(bm.Result) if field.name[0] != "_"]),
        ("status", [field.name for field in fields(bm.Check) if field.name[0] != "_"]),
        ("status", [f'"{word}"' for word in (*bm.Status, *bm.Termination)]),
    ],
    ids=["package", "solve", "Result", "Check", "statuses"],
)
def test_every_name_is_documented(page, names):
    text = prose(ROOT / "docs" / f"{page}.md")
    assert not [name for name in names if not re.search(rf"`{name}[`(]", text)]


def test_the_picture_of_the_floors_is_the_one_that_ci_holds():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"][1:]
    picture = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    floors = [re.findall(r"│(.*)│", floor) for floor in picture.split("├")]
    assert [set(" ".join(floor).split()) for floor in floors] == [
        set(re.findall(r"\w+", layer)) for layer in layers
    ]
