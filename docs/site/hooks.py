"""MkDocs hooks that write the API reference, complete the navigation and typeset formulas."""

import html
import importlib
import inspect
import re

import gymnasium
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from public_api import public_names

# What pymdownx.arithmatex leaves for a script to typeset. Browsers show MathML without one.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    listed = str(config.nav)
    unlisted = [page.src_uri for page in files.documentation_pages() if repr(page.src_uri) not in listed]
    if unlisted:
        config.nav.append({"More": unlisted})

    pages = {f"api/{module}.md": _module_page(module, names) for module, names in public_names().items()}
    pages["api/environments.md"] = _environments_page()
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    config.nav.append({"API reference": list(pages)})
    return files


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
