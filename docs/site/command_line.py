"""The reference for the command line, written as Markdown from the program's own help."""

import html
import re

import typer
import typer.main
from typer.core import TyperCommand

from swarm_experiments.cli.app import build_app


def command_sections() -> str:
    """A section for each command, with its usage and a table of its arguments and options."""
    program = typer.main.get_command(build_app())
    context = typer.Context(program)
    sections = []
    for name in sorted(program.list_commands(context)):
        sections.append(_section(name, program.get_command(context, name)))
    return "\n\n".join(sections)


def _section(name: str, command: TyperCommand) -> str:
    context = typer.Context(command)
    usage = " ".join(["swarm-gym", name, *command.collect_usage_pieces(context)])
    table = ["| argument or option | meaning |", "| --- | --- |"]
    for parameter in command.params:
        help_record = parameter.get_help_record(context)
        if help_record is not None:  # A hidden option has none.
            spelling, meaning = help_record
            if parameter.param_type_name == "argument":  # Its help also spells out a Python type.
                spelling = spelling.split()[0]
            table.append(f"| <code>{_literal(spelling)}</code> | {_prose(meaning)} |")
    return "\n\n".join([f"## {name}", command.help, f"```text\n{usage}\n```", "\n".join(table)])


def _literal(text: str) -> str:
    """Escapes what HTML or a Markdown table would read as markup."""
    return html.escape(text, quote=False).replace("|", "&#124;").replace("[", "&#91;")


def _prose(text: str) -> str:
    """Escapes a help text, but leaves its `code spans` for Markdown, which escapes those itself."""
    return re.sub(r"(`[^`]*`)|[^`]+", lambda part: part[1] if part[1] else _literal(part[0]), text)
