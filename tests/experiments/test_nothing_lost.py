"""No command destroys an input or a result, and Ctrl-C ends any of them."""

import signal
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import swarm_gym


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    swarm_gym.save_scenario(swarm_gym.load_scenario("two-routes"), "a.json")
    for ending in ("json", "drn", "html"):
        Path(f"link.{ending}").symlink_to("a.json")
    Path("hard.json").hardlink_to("a.json")
    Image.fromarray(np.pad(np.full((20, 80), 255, np.uint8), 2)).save("hall.png")
    Path("hall.yaml").write_text("image: hall.png\nresolution: 0.1\norigin: [0, 0, 0]\n")
    Path("edges.csv").write_text("u,v,length\na,b,1\n")
    Path("nodes.csv").write_text("id,x,y\na,0,0\nb,1,0\n")
    Path("log.csv").write_text("edge,time,success\n0,1,1\n")
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve a.json -o a.json", "is an input"),
        ("solve a.json -o link.json", "is an input"),
        ("solve link.json -o ./hard.json", "is an input"),
        ("solve a.json --plot new.png -o a.json", "is an input"),
        ("solve a.json -o x.png --plot ./x.png", "two outputs"),
        ("solve a.json --plot new.png -o a.json/x", "not a folder"),
        ("frontier a.json --plot a.json", "is an input"),
        ("deploy a.json --robots 2 -o a.json", "is an input"),
        ("draw a.json -o a.json", "is an input"),
        ("export a.json -o link.drn", "is an input"),
        ("play a.json --html link.html", "is an input"),
        ("fit log.csv --scenario a.json -o a.json", "is an input"),
        ("fit log.csv --scenario a.json -o log.csv", "is an input"),
        ("import hall.yaml -o hall.png", "is an input"),
        ("import edges.csv --nodes nodes.csv -o nodes.csv", "is an input"),
    ],
)
def test_a_command_that_would_lose_a_file_changes_nothing(cli, folder, line, cause):
    before = contents(folder)
    result = cli(*line.split())
    assert (result.status, cause in result.err) == (2, True), result.err
    assert contents(folder) == before


def test_a_file_in_an_output_folder_is_guarded_too(cli, folder):
    Path("a.json").rename("runs.csv")
    result = cli("bench", "runs.csv", "--algo", "shortest-route", "--out", ".")
    assert (result.status, "is an input" in result.err) == (2, True)
    assert swarm_gym.load_scenario("runs.csv").name == "two-routes"


def test_a_read_only_file_stays_and_a_private_one_stays_private(cli, folder):
    path = Path("policy.json")
    path.write_text("old")
    path.chmod(0o444)
    assert "read-only" in cli("solve", "a.json", "-o", path).err
    with pytest.raises(swarm_gym.ScenarioError, match="read-only"):
        swarm_gym.Policy([[1.0]]).save(path)
    assert path.read_text() == "old"
    path.chmod(0o600)
    assert cli("solve", "a.json", "-o", path).status == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert swarm_gym.load_policy(path).action_count == 2


STUCK_IN_COMPILED_CODE = """
import hashlib, os, signal
from swarm_experiments.cli.interrupts import exit_soon_after_interrupt
from swarm_gym.io.files import write_atomically

def for_hours(_):
    print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 6400)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
exit_soon_after_interrupt()
os.fsync = for_hours
write_atomically("a.json", "new")
"""


def test_ctrl_c_ends_compiled_code_and_leaves_no_half_written_file(folder):
    before = contents(folder)
    with subprocess.Popen([sys.executable, "-c", STUCK_IN_COMPILED_CODE], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert contents(folder) == before
