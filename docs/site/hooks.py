"""MkDocs hooks that write the references for the Python API and the command line, and typeset formulas."""

import html
import importlib
import inspect
import re

import gymnasium
from command_line import command_sections
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from public_api import public_names

_API = "reference/api"
_COMMAND_LINE = "reference/command-line.md"
# What pymdownx.arithmatex leaves for a script to typeset. Browsers show MathML without one.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds the pages of the Python API to the site, at the end of the Reference section."""
    pages = {f"{_API}/{module}.md": _module_page(module, names) for module, names in public_names().items()}
    pages[f"{_API}/environments.md"] = _environments_page()
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))

    (reference,) = [section["Reference"] for section in config.nav if "Reference" in section]
    reference.append({"Python API": list(pages)})
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == _COMMAND_LINE:
        return f"{markdown}\n\n{command_sections()}"
    return markdown


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(_as_mathml, content)


def _module_page(module: str, names: list[str]) -> str:
    summary = inspect.getdoc(importlib.import_module(module)) or ""
    entries = [f"::: {module}.{name}" for name in names]
    return "\n\n".join([f"# {module}", summary.partition("\n\n")[0], *entries])


def _environments_page() -> str:
    entries = [
        f"::: {str(spec.entry_point).replace(':', '.')}\n"
        f"    options: {{heading: {spec.id}, toc_label: {spec.id}, members: false}}"
        for spec in gymnasium.registry.values()
        if spec.namespace == "SwarmGym"
    ]
    summary = "`gymnasium.make` passes its keyword arguments to these classes."
    return "\n\n".join(["# Environment ids", summary, *entries])


def _as_mathml(formula: re.Match[str]) -> str:
    latex = html.unescape(formula[2])
    if formula[1] == "span":
        return convert(latex)
    return f'<div class="formula">{convert(latex, display="block")}</div>'
