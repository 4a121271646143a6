"""Versioned JSON documents: the form of every file that swarm-gym stores."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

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
        keys, found = split_format(parse_json(read_text(path, encoding), path), formats)
    due = list(migrations.values())[formats.index(found) :]
    return reduce(lambda keys, migrate: migrate(keys), due, keys)


def split_format(document: object, formats: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The other keys of a parsed document, and its format, which must be one of `formats` (oldest first)."""
    if not isinstance(document, dict):
        raise ScenarioError(f'expected a JSON object with "format": "{formats[-1]}"')
    keys = dict(document)
    found = keys.pop("format", None)
    if found in formats:
        return keys, found
    if found is None:
        raise ScenarioError(f"format: missing; expected {formats[-1]!r}")
    same_family = str(found).partition("/")[0] == formats[-1].partition("/")[0]
    advice = "; a newer swarm-gym may read it" if same_family else ""
    raise ScenarioError(f"format: expected {formats[-1]!r}, not {found!r:.60}{advice}")


def parse_json(text: str, path: PathLike) -> Any:
    """Parse JSON, refusing repeated keys, of which `json` would silently keep the last."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(key for key, kept in zip(keys, [*mapping, None], strict=False) if key != kept)
            raise ValueError(f"the key {repeated!r} appears twice in the object {mapping!r:.80}")
        return mapping

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ScenarioError(f"{path}: {place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ScenarioError(f"{path}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise ScenarioError(f"{path}: {error}") from None


def validate(schema: type[_Parsed], document: object, source: PathLike) -> _Parsed:
    """Build a dataclass or pydantic model from parsed JSON; an error names each place and cause."""
    try:
        parsed: _Parsed = _adapter(schema).validate_python(document)  # type: ignore[arg-type]
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:_MOST_PROBLEMS_SHOWN]]
        if (unshown := error.error_count() - len(problems)) > 0:
            problems.append(f"and {unshown} more")
        raise ScenarioError(f"{source}: {'; '.join(problems)}") from None
    return parsed


def write_document(path: PathLike, file_format: str, content: Mapping[str, Any]) -> None:
    """Write JSON with one line for each key, and one for each item of a list of objects."""
    encode = json.JSONEncoder(
        ensure_ascii=False, allow_nan=False, default=lambda array: array.tolist()
    ).encode

    def layout(value: object) -> str:
        if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]"
        return encode(value)

    lines = [f" {encode(key)}: {layout(value)}" for key, value in {"format": file_format, **content}.items()]
    # A lone surrogate cannot be UTF-8, but its backslash form is valid JSON.
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode(errors="backslashreplace"))


@cache
def _adapter(schema: type) -> TypeAdapter[Any]:
    return TypeAdapter(schema)


def _describe(problem: Mapping[str, Any]) -> str:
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
