"""Versioned JSON documents: the form of every file that swarm-gym stores."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import ValidationError

from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.io.files import PathLike, read_text, write_atomically

Migration = Callable[[dict[str, Any]], dict[str, Any]]
"""Turns the keys of a document into those of the next version. They have not been validated yet."""

_Parsed = TypeVar("_Parsed")
_MOST_PROBLEMS_SHOWN = 5


def read_document(
    path: PathLike,
    file_format: str,
    encoding: str | None = None,
    *,
    older: Mapping[str, Migration] | None = None,
) -> dict[str, Any]:
    """The keys of a JSON file other than `format`, in the form that `file_format` gives them.

    Args:
        path: The file.
        file_format: The current format, such as "swarm-gym-run/2".
        encoding: The file's encoding, if it is not Unicode.
        older: Earlier formats, oldest first, each with its migration to the next.

    Raises:
        ScenarioError: If the file cannot be read, is not a JSON object, or has another format.
    """
    migrations = older or {}
    formats = [*migrations, file_format]
    with located(path):
        document = parse_json(read_text(path, encoding), path)
        keys, found = split_format(document, formats)
    for older_format in formats[formats.index(found) : -1]:
        keys = migrations[older_format](keys)
    return keys


def split_format(document: object, formats: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The other keys of a parsed document, and its format, which must be one of `formats` (oldest first)."""
    newest = formats[-1]
    if not isinstance(document, dict):
        raise ScenarioError(f'expected a JSON object with "format": "{newest}"')
    keys = dict(document)
    found = keys.pop("format", None)
    if found in formats:
        return keys, found
    if found is None:
        raise ScenarioError(f"format: missing; expected {newest!r}")
    is_another_version = str(found).partition("/")[0] == newest.partition("/")[0]
    advice = "; a newer swarm-gym may read it" if is_another_version else ""
    raise ScenarioError(f"format: expected {newest!r}, not {found!r:.60}{advice}")


def parse_json(text: str, path: PathLike) -> Any:
    """Parse JSON, refusing repeated keys, of which `json` would silently keep the last."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeated_keys)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ScenarioError(f"{path}: {place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ScenarioError(f"{path}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise ScenarioError(f"{path}: {error}") from None


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {key!r} appears twice in the object {mapping!r:.80}")
            seen.add(key)
    return mapping


def validate(schema: type[_Parsed], document: object, source: PathLike) -> _Parsed:
    """Build a dataclass or pydantic model from parsed JSON; an error names each place and cause."""
    try:
        parsed: _Parsed = _validator(schema)(document)  # type: ignore[arg-type]
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:_MOST_PROBLEMS_SHOWN]]
        unshown = error.error_count() - len(problems)
        if unshown:
            problems.append(f"and {unshown} more")
        raise ScenarioError(f"{source}: {'; '.join(problems)}") from None
    return parsed


def write_document(path: PathLike, file_format: str, content: Mapping[str, Any]) -> None:
    """Write JSON with one line for each key, and one for each item of a list of objects."""
    encoder = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=lambda array: array.tolist())
    entries = []
    for key, value in {"format": file_format, **content}.items():
        if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
            items = ",\n  ".join(map(encoder.encode, value))
            encoded = f"[\n  {items}\n ]"
        else:
            encoded = encoder.encode(value)
        entries.append(f" {encoder.encode(key)}: {encoded}")
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    # A lone surrogate cannot be UTF-8, but its backslash form is valid JSON.
    write_atomically(path, text.encode(errors="backslashreplace"))


@cache
def _validator(schema: type) -> Callable[[object], Any]:
    from pydantic import TypeAdapter  # It loads most of pydantic, which `import swarm_gym` can do without.

    return TypeAdapter(schema).validate_python


def _describe(problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors as a place and a cause, in the terms of a JSON file."""
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    match problem["type"]:
        case "unexpected_keyword_argument" | "extra_forbidden":
            cause = "unknown key"
        case "missing":
            cause = "missing"
        case "value_error":
            cause = str(problem["ctx"]["error"])
        case "union_tag_not_found":
            cause = f"{problem['ctx']['discriminator']} is missing"
        case "union_tag_invalid":
            cause = f"unknown kind {problem['ctx']['tag']!r}; the kinds are {problem['ctx']['expected_tags']}"
        case "dataclass_type" | "model_type":
            cause = f"must be an object, not {problem['input']!r:.60}"
        case "tuple_type":
            cause = f"must be a list, not {problem['input']!r:.60}"
        case _:
            cause = f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r:.60}"
    return f"{place.lstrip('.')}: {cause}" if place else cause
