"""Many of a run's tables in one file: compressed JSON, with the keys of a policy file for each."""

import gzip
import io
import json
import zlib
from collections.abc import Mapping

from swarm_experiments.bench.records import Record
from swarm_gym import Policy, ScenarioError
from swarm_gym.core.errors import located
from swarm_gym.io.documents import parse_json, split_format, validate
from swarm_gym.io.files import PathLike, decode, read_bytes, write_atomically
from swarm_gym.io.policy_format import StoredPolicy
from swarm_gym.policy import policy_from_stored, policy_to_dict

FORMAT = "swarm-gym-tables/1"
_MOST_BYTES = 2**25  # Unpacked. The tables of 100 test maps take less than a tenth of this.


class _PackedTables(Record):
    tables: dict[str, StoredPolicy]


def save_tables(tables: Mapping[str, Policy], path: PathLike) -> None:
    """Write tables under their names, with every digit of their probabilities."""
    content = {"format": FORMAT, "tables": {name: policy_to_dict(table) for name, table in tables.items()}}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    write_atomically(path, gzip.compress(text.encode(), compresslevel=6, mtime=0))


def load_tables(path: PathLike) -> dict[str, Policy]:
    """Read what `save_tables` wrote.

    Raises:
        ScenarioError: If the file cannot be read, is damaged, or unpacks to more than 32 MiB.
    """
    with located(path):
        text = decode(_unpack(read_bytes(path)), path, "utf-8")
        keys, _ = split_format(parse_json(text, path), [FORMAT])
        tables = {}
        for name, stored in validate(_PackedTables, keys, path).tables.items():
            with located(f"tables.{name}"):
                tables[name] = policy_from_stored(stored)
    return tables


def _unpack(packed: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            content = file.read(_MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ScenarioError(f"not a whole gzip file: {error}") from None
    if len(content) > _MOST_BYTES:
        raise ScenarioError(f"it unpacks to more than the limit of {_MOST_BYTES // 2**20} MiB")
    return content
