import json
import os

import pytest

from swarm_gym import ScenarioError, ScenarioWarning, load_scenario
from swarm_gym.core.limits import MAX_FILE_BYTES
from swarm_gym.io.files import decode, read_bytes, write_atomically

SCENARIO = {
    "format": "swarm-gym/1",
    "vertices": [{"id": "1"}, {"id": "Küche"}],
    "edges": [
        {"u": "1", "v": "Küche", "t_min": 1, "t_max": 2, "safety": {"kind": "power", "scale": 1, "shape": 2}}
    ],
    "start": "1",
    "targets": ["Küche"],
    "levels": 2,
    "deadline": 2,
}


@pytest.mark.filterwarnings("ignore::swarm_gym.ScenarioWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r", "\r\n"])
def test_a_scenario_file_as_people_save_it(tmp_path, encoding, newline):
    path = tmp_path / "site.json"
    text = json.dumps(SCENARIO, indent=1, ensure_ascii=False)
    path.write_bytes(text.encode())
    clean = load_scenario(path)
    path.write_bytes(text.replace('"1"', "1").replace("\n", newline).encode(encoding))
    assert load_scenario(path) == clean


def test_a_guessed_code_page_is_reported():
    with pytest.warns(ScenarioWarning, match="f: line 2 .*the file .*Windows-1252"):
        assert decode("a\n€é".encode("cp1252"), "f") == "a\n€é"
    with pytest.warns(ScenarioWarning, match="stray bytes"):
        assert decode("Büro Küche ".encode() + b"Caf\xe9", "f") == "Büro Küche Café"


def test_a_named_encoding_is_used_unless_the_file_has_a_mark():
    assert (
        decode("щит".encode("cp1251"), "f", "cp1251")
        == decode("щит".encode("utf-16"), "f", "cp1251")
        == "щит"
    )


@pytest.mark.parametrize(
    ("encoding", "message"),
    [("klingon", "f: 'klingon' .*encoding"), ("ascii", "line 2: .* not valid ascii")],
)
def test_a_wrong_encoding_is_named(encoding, message):
    with pytest.raises(ScenarioError, match=message):
        decode(b"a\n\xe9", "f", encoding)


def test_unreadable_files_are_named(tmp_path):
    with (tmp_path / "vast").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, message in (("vast", "limit"), ("gone", "No such file"), (".", "directory")):
        with pytest.raises(ScenarioError, match=f"{name.strip('.')}: .*{message}"):
            read_bytes(tmp_path / name)


def test_a_failed_write_leaves_the_old_content_and_no_litter(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "file", "old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(ScenarioError, match="No space left"):
        write_atomically(tmp_path / "file", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("rest", ["out.json", "runs/out.json"])
def test_a_file_in_place_of_a_folder_is_named(tmp_path, rest):
    (tmp_path / "taken").write_text("kept")
    with pytest.raises(ScenarioError, match="taken is not a folder"):
        write_atomically(tmp_path / "taken" / rest, "new")
    assert (tmp_path / "taken").read_text() == "kept"


def test_a_name_too_long_for_a_file_is_refused_like_any_unknown_one():
    with pytest.raises(ScenarioError, match="no such file"):
        load_scenario("x" * 5000)
