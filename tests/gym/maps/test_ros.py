import math
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.maps import import_map
from swarm_gym.rendering.layout import coordinates

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")


def floor(pillar=0):
    """A room of 8 by 4 m with a pillar, which gives a loop unless its shade is free."""
    pixels = np.full((40, 80), 254, dtype=np.uint8)
    pixels[10:22, 20:40] = pillar
    return pixels


def has_loop(scenario):
    return len(scenario.edges) >= len(scenario.vertices)


@pytest.mark.parametrize(
    ("mode", "file"),
    [("L", "a.pgm"), ("RGB", "a.png"), ("RGBA", "a.png"), ("LA", "a.png"), ("P", "a.png"), ("RGB", "a.bmp")],
)
def test_every_kind_of_image_gives_the_same_scenario(ros_map, mode, file):
    assert import_map(ros_map(Image.fromarray(floor()).convert(mode), file)) == import_map(ros_map(floor()))


def test_sixteen_bits_are_scaled_and_text_pgm_is_read(ros_map, tmp_path):
    plain = import_map(ros_map(floor(100)))
    assert import_map(ros_map(Image.fromarray(floor(100).astype(np.uint16) * 257))) == plain
    (tmp_path / "text.pgm").write_text(f"P2\n# saved\n80 40\n255\n{' '.join(map(str, floor(100).ravel()))}\n")
    assert import_map(ros_map(floor(), image="text.pgm")) == plain


@pytest.mark.parametrize("word", [1, "true", "True"])
def test_negate(ros_map, word):
    assert import_map(ros_map(255 - floor(), negate=word)) == import_map(ros_map(floor()))


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_any_transparency_is_unknown(ros_map, mode):
    image = Image.fromarray(floor(254))
    image.putalpha(Image.fromarray(np.where(floor() == 0, 254, 255).astype(np.uint8)))
    assert has_loop(import_map(ros_map(image, mode=mode)))


def test_scale_mode_opens_shades_short_of_lethal(ros_map):
    assert has_loop(import_map(ros_map(floor(128))))
    with pytest.warns(ScenarioWarning, match="short of lethal"):
        assert not has_loop(import_map(ros_map(floor(128), mode="Scale")))
    assert has_loop(import_map(ros_map(floor(128), mode="scale"), free_thresh=0.19))


@pytest.mark.parametrize("pillar", [100, 255])
def test_raw_mode_reads_values_and_ignores_negate(ros_map, pillar):
    assert has_loop(import_map(ros_map(np.where(floor() == 0, pillar, 0), mode="raw", negate=1)))


def test_unknown_grey_that_turns_free_is_reported_and_the_advice_works(ros_map):
    path = ros_map(floor(205), free_thresh=0.25)
    with pytest.warns(ScenarioWarning, match=r"unknown grey \(7\.5% .*free_thresh=0\.19"):
        assert not has_loop(import_map(path))
    assert has_loop(import_map(path, free_thresh=0.19))


@pytest.mark.parametrize("gap", [0, 10])
def test_the_chosen_start_and_targets_avoid_unknown_grey_that_turned_free(ros_map, gap):
    pixels = np.full((200, 300), 205)
    pixels[78:122, 108:192] = 0
    pixels[80:120, 110:190] = floor()
    pixels[100 : 100 + gap, 108:110] = 254
    with pytest.warns(ScenarioWarning, match="unknown grey"):
        scenario = import_map(ros_map(pixels, free_thresh=0.25))
    inside = ((coordinates(scenario) > (11, 8)) & (coordinates(scenario) < (19, 12))).all(axis=1)
    assert all(inside[scenario.index(vertex)] for vertex in (scenario.start, *scenario.targets))
    assert inside.all() == (gap == 0)


def test_transparency_in_sixteen_bits_and_as_a_background(ros_map, tmp_path):
    path = ros_map(floor())
    Image.fromarray(floor(255).astype(np.uint16) * 257).save(tmp_path / "floor.png", transparency=65535)
    assert has_loop(import_map(path))
    with pytest.raises(ScenarioError, match="white background"):
        import_map(ros_map(Image.new("RGBA", (40, 40))))


def test_the_origin_is_the_lower_left_corner_and_yaw_turns_about_it(ros_map):
    pixels = np.full((200, 300), 205)
    pixels[20:30, 100:200] = 254  # A corridor along y = 17.5 from x = 10 to 20.
    x, y = coordinates(import_map(ros_map(pixels))).T
    assert y == pytest.approx(17.5, abs=0.01)
    assert 10 < x.min() < 12 < 18 < x.max() < 20
    path = ros_map(pixels, origin=[-3, 5, math.pi / 2])
    with pytest.warns(ScenarioWarning, match=r"yaw of 1.57.*`ignore_yaw=True`"):
        turned = coordinates(import_map(path))
    assert coordinates(import_map(path, ignore_yaw=True)) == pytest.approx(np.column_stack([x - 3, y + 5]))
    assert turned == pytest.approx(np.column_stack([-3 - y, 5 + x]), abs=1e-3)


@pytest.mark.parametrize(
    "stated", ["/home/nobody/maps/floor.png", r"C:\maps\floor.png", "~nobody9/floor.png"]
)
def test_a_dead_image_path_falls_back_to_beside_the_yaml(ros_map, stated):
    with pytest.warns(ScenarioWarning, match="beside the YAML"):
        assert has_loop(import_map(ros_map(floor(), image=stated)))


def test_yaml_as_other_tools_write_it(ros_map):
    clean = import_map(ros_map(floor()))
    path = ros_map(floor(), resolution="1e-1", origin="[0, 0, -nan]")
    path.write_bytes(("%YAML:1.0\n---\n" + path.read_text().replace(": ", ":\t") + "---\n").encode("utf-16"))
    with pytest.warns(ScenarioWarning, match="yaw is -nan"):
        assert import_map(path) == clean


def test_a_bare_image_needs_a_resolution(ros_map, tmp_path):
    described = import_map(ros_map(floor()))
    assert import_map(tmp_path / "floor.png", resolution=0.1).edges == described.edges
    with pytest.raises(ScenarioError, match=r"`resolution`.*floor\.yaml"):
        import_map(tmp_path / "floor.png")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resolution": None}, "resolution: missing"),
        ({"resolution": "0,05"}, "resolution .*number.*'0,05'"),
        ({"resolution": -1}, "resolution .*above 0.*-1"),
        ({"resolution": 1e300}, "resolution must be"),
        ({"origin": [0, 0]}, r"origin .*\[x, y, yaw\]"),
        ({"mode": "binary"}, "mode .*'binary'"),
        ({"image": "gone.pgm"}, "gone.pgm does not exist"),
        ({"image": "floor.yaml"}, "not a PGM, PNG"),
        ({"free_thresh": 0}, "no pixel is free"),
        ({"free_thresh": 19.6}, "free_thresh 19.6 .*walls"),
        ({"origin": "[0, 0"}, r"line \d: not valid YAML"),
        ({"a": "&a [x, x]", "b": "[*a, *a]"}, "aliases"),
        ({"a": "[" * 5000}, "deep nesting"),
        ({"a": "x" * 70_000}, "limit.* KiB"),
    ],
)
def test_bad_settings_are_named(ros_map, keys, message):
    with pytest.raises(ScenarioError, match=rf"floor\.yaml: .*{message}"):
        import_map(ros_map(floor(), **keys))


@pytest.mark.parametrize("side", [10_001, 1_000_000])
def test_a_vast_image_is_refused_from_its_header(load, side):
    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    png = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)) + b"\0\0\0\0IDAT"
    for content in (png, f"P5\n{side} {side}\n255\n"):
        with pytest.raises(ScenarioError, match=r"pixels.*limit"):
            load(content, resolution=0.05)


def test_a_dithered_or_cut_image_is_refused(load):
    chessboard = np.indices((1500, 1500)).sum(axis=0) % 2 * 255
    with pytest.raises(ScenarioError, match=r"outline.*limit"):
        load(b"P5 1500 1500 255\n" + np.uint8(chessboard).tobytes(), resolution=0.05)
    with pytest.raises(ScenarioError, match="cut short"):
        load(b"P5 100 100 255\n" + b"\xfe" * 50, resolution=0.05)
