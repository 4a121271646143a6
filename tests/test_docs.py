"""Runs the examples of each page in order, in an empty folder, and compares the outputs that they show.

Python blocks share a namespace. Of a shell block, the `swarm-gym` lines run. A comment on the line before a
block changes that: `<!-- not run: REASON -->` skips it, and `<!-- file: NAME -->` writes it to that file.

A page shows an output in one of two ways. A comment at the end of a `print(...)` line is what that call
prints. A block after `<!-- output -->` is all that the example before it writes to standard output. Spacing
is ignored, `...` stands for any text, and a number stands for whatever rounds to it.
"""

import contextlib
import io
import os
import re
import shlex
import sys
from decimal import Decimal
from pathlib import Path
from unittest import mock

import pytest
import typer.main
import yaml

import swarm_gym
from docs.site.command_line import command_sections
from swarm_experiments.cli.app import build_app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
BLOCK = re.compile(
    r"^(?:<!-- (not run|file|output)(?:: ([^\n]+))? -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL
)
FLAG = r"--[a-z][a-z-]*"
NUMBER = r"-?\d+(?:\.(?!\.)\d*)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"\.\.\.|{NUMBER}|\S")
PRINT_WITH_OUTPUT = re.compile(r"^( *)print\((.*)\)  # (.*)$", re.MULTILINE)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def same_token(shown, printed):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    last_digit = Decimal(1).scaleb(Decimal(shown).as_tuple().exponent)
    # A whole number may hide floating-point noise, but not a fraction.
    allowed = Decimal("1e-9") if re.fullmatch(r"-?\d+\.?", shown) else last_digit / 2
    return abs(Decimal(shown) - Decimal(printed)) <= allowed


def shows(shown, printed):
    tokens = TOKEN.findall(printed)
    ends = {0}  # Where in the printed tokens the part of `shown` read so far can end.
    for token in TOKEN.findall(shown):
        if token == "..." and ends:
            ends = set(range(min(ends), len(tokens) + 1))
        else:
            ends = {end + 1 for end in ends if end < len(tokens) and same_token(token, tokens[end])}
    return len(tokens) in ends


def print_and_compare(shown, *values, **options):
    line = io.StringIO()
    print(*values, **options, file=line)
    assert shows(shown, line.getvalue()), f"the page shows {shown}, but the output is {line.getvalue()}"
    print(line.getvalue(), end="")


def run_python(code, namespace):
    code = PRINT_WITH_OUTPUT.sub(lambda call: f"{call[1]}print_and_compare({call[3]!r}, {call[2]})", code)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(code, "<example>", "exec"), namespace)
    return output.getvalue()


def run_shell(code, cli):
    output = ""
    for line in re.findall(r"^swarm-gym (.*)", code.replace("\\\n", " "), re.MULTILINE):
        result = cli(*shlex.split(line, comments=True))
        assert result.status == 0, f"{line}\n{result.err}"
        output += result.out
    return output


def run_examples(text, cli):
    namespace = {"__name__": "__main__", "print_and_compare": print_and_compare}
    printed = ""
    for marker, name, language, code in BLOCK.findall(text):
        if marker == "file":
            Path(name).write_text(code, encoding="utf-8")
        elif marker == "output":
            assert shows(code, printed), f"the page shows\n{code}\nbut the output is\n{printed}"
        elif marker == "not run":
            printed = ""
        elif language == "python":
            printed = run_python(code, namespace)
        elif language == "sh":
            printed = run_shell(code, cli)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_examples_print_what_they_show(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with mock.patch.dict(os.environ):
        run_examples(page.read_text(encoding="utf-8"), cli)


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("0.91 [4, 12]", "0.9099999 [4.0,12.0]", True),
        ("gap ... 1.2e-9", "gap is about\n1.24e-09", True),
        ("0.91", "0.916", False),
        ("10", "10.4", False),
        ("0.5", "-0.5", False),
        ("1 2", "12", False),
        ("0.91", "0.91 10", False),
        ("a ... c", "b c", False),
    ],
)
def test_what_counts_as_the_same_output(shown, printed, same):
    assert shows(shown, printed) == same


@pytest.mark.parametrize(
    "text",
    [
        "```python\nprint(1 + 1)  # 3\n```",
        "```python\nprint(1 + 1)\n```\n\n<!-- output -->\n```text\n3\n```",
        "```sh\nswarm-gym --version\n```\n\n<!-- output -->\n```text\n... 0.0.0\n```",
    ],
)
def test_a_wrong_output_is_caught(text, cli):
    with pytest.raises(AssertionError, match="the page shows"):
        run_examples(text, cli)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        destination = page.parent / file if file else page
        assert destination.exists(), file
        assert not anchor or anchor in anchors(destination), f"{file}#{anchor}"


def test_the_contents_list_every_page():
    contents = (DOCS / "index.md").read_text(encoding="utf-8")
    pages = [page.relative_to(DOCS).as_posix() for page in MANUAL if page.parent != DOCS]
    assert pages
    assert [page for page in pages if f"({page})" not in contents] == []


def test_the_readme_links_to_every_section():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    sections = {page.parent.name for page in MANUAL if page.parent != DOCS}
    assert set(re.findall(r"\(docs/index.md#(\w+)\)", readme)) == sections


@pytest.fixture(scope="module")
def flags_by_command():
    program = typer.main.get_command(build_app())
    context = typer.Context(program)
    flags = {}
    for name in program.list_commands(context):
        parameters = program.get_command(context, name).params
        spellings = [spelling for each in parameters for spelling in each.opts + each.secondary_opts]
        flags[name] = {spelling for spelling in spellings if spelling.startswith("--")}
    return flags


def test_the_reference_gives_each_command_its_flags(flags_by_command):
    documented = {}
    for section in command_sections().split("## ")[1:]:
        name, _, text = section.partition("\n")
        spellings = " ".join(re.findall(r"<code>(.*?)</code>", text))
        documented[name] = set(re.findall(FLAG, spellings))
    assert documented == flags_by_command


@pytest.mark.parametrize("page", MANUAL, ids=page_name)
def test_the_flags_that_a_page_names_exist(page, flags_by_command):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    named = set(re.findall(f"`({FLAG})", prose))
    assert named <= set().union(*flags_by_command.values())


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == swarm_gym.__version__
