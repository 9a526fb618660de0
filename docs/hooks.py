"""What MkDocs adds to the pages of this folder to make the site.

The README becomes the home page, and the docstrings a reference. Each notebook and each source file
that a page links to gets a page of its own. Formulas become MathML, which needs no script.
"""

import html
import inspect
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files, InclusionLevel
from nbconvert import MarkdownExporter

import bilevel_milp as bm

ROOT = Path(__file__).resolve().parent.parent
_CONTEXT = "offer, prove, objective, bound, cutoff, nodes, must_stop, reason, seconds_left"
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^\s)#]+)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    linked: set[Path] = set()

    def add(uri: str, content: str | bytes, **options: Any) -> None:
        files.append(File.generated(config, uri, content=content, **options))

    def relinked(text: str, source: Path) -> str:
        def target(link: re.Match[str]) -> str:
            if not (path := (source.parent / link[1]).resolve()).exists():
                return link[1]  # MkDocs reports it, unless it is a notebook's picture.
            linked.add(path)
            return posixpath.relpath(_uri(path), posixpath.dirname(_uri(source)) or ".")

        return _LINK.sub(target, text)

    for page in files.documentation_pages():
        page.content_string = relinked(page.content_string, ROOT / "docs" / page.src_uri)
    add("index.md", relinked((ROOT / "README.md").read_text("utf-8"), ROOT / "README.md"))
    add("api.md", _docstrings())
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        text, resources = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        text = text.replace(' border="1" class="dataframe"', "").replace(
            "*}\n\\begin", "*}\n\n\\begin"
        )
        add(_uri(path), relinked(text, path))
        for name, picture in resources["outputs"].items():
            add(f"notebooks/{name}", picture)
    while waiting := [path for path in linked if files.get_file_from_path(_uri(path)) is None]:
        for path in waiting:
            add(
                _uri(path),
                relinked(_listing(path), path / "index") if path.is_dir() else _source(path),
                inclusion=InclusionLevel.NOT_IN_NAV,
            )
    return files


def on_page_content(content: str, **_: Any) -> str:
    def mathml(formula: re.Match[str]) -> str:
        display = "inline" if formula[1] == "span" else "block"
        found = convert(html.unescape(formula[2]), display=display)
        return re.sub(r'<mtd columnalign="(\w+)"', r'<mtd style="text-align: -webkit-\1"', found)

    return _FORMULA.sub(mathml, content)


def _uri(path: Path) -> str:
    """Where a file of the repository is on the site."""
    if path.is_relative_to(ROOT / "docs") and path.suffix != ".py":
        return path.relative_to(ROOT / "docs").as_posix()
    if path == ROOT / "README.md":
        return "index.md"
    name = path.relative_to(ROOT).as_posix()
    if path.suffix == ".ipynb":
        return name.removesuffix(".ipynb") + ".md"
    if path.is_dir() or path.name == "index":
        return f"source/{name.removesuffix('/index')}/index.md"
    return f"source/{name}.md"


def _source(path: Path) -> str:
    language = {".py": "python", ".toml": "toml", ".cff": "yaml"}.get(path.suffix, "text")
    title = f"---\nsearch:\n  exclude: true\n---\n# {path.relative_to(ROOT).as_posix()}"
    return f"{title}\n\n````{language}\n{path.read_text('utf-8')}````\n"


def _listing(folder: Path) -> str:
    names = sorted(path.name for path in folder.glob("*.py"))
    return "\n".join([f"# {folder.name}\n", *(f"- [{name}]({name})" for name in names)])


def _docstrings() -> str:
    lines = ["# Docstrings", "Every public name of `import bilevel_milp as bm`."]
    names = [name for name in bm.__all__ if name != "methods"]
    for name in sorted(names, key=lambda name: not inspect.isfunction(getattr(bm, name))):
        thing = getattr(bm, name)
        members = (
            [getattr(thing, each) for each in thing.__all__] if inspect.ismodule(thing) else [thing]
        )
        for member in filter(callable, members):
            heading = f"{name}.{member.__name__}" if inspect.ismodule(thing) else name
            options = f"    options:\n      heading: {heading}\n      toc_label: {heading}"
            options += f"\n      members: [{_CONTEXT}]" * (name == "Context")
            lines.append(f"::: {member.__module__}.{member.__name__}\n{options}")
    return "\n\n".join([*lines, "::: bilevel_milp.solving.registry.methods"])
