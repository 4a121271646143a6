from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from swarm_gym.maps import import_map


@pytest.fixture
def sites():
    """The folder of invented sites, saved as each format's usual tools would save them."""
    return Path(__file__).parent / "sites"


@pytest.fixture
def load(tmp_path):
    """Import text or bytes from a file whose name does not give its format away."""

    def load(content, **options):
        path = tmp_path / "map.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return import_map(path, **options)

    return load


@pytest.fixture
def ros_map(tmp_path):
    """Write an image and its YAML file, and return the latter's path."""

    def write(picture, file="floor.png", **keys):
        image = picture if isinstance(picture, Image.Image) else Image.fromarray(np.uint8(picture))
        image.save(tmp_path / file)
        usual = {"image": file, "resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
        keys = usual | {"occupied_thresh": 0.65, "free_thresh": 0.196} | keys
        path = tmp_path / "floor.yaml"
        path.write_text("".join(f"{key}: {value}\n" for key, value in keys.items() if value is not None))
        return path

    return write
