"""Which files count as a learner's source, wherever its libraries were installed."""

import sys
from pathlib import Path

import pytest

from swarm_experiments.bench import sources
from swarm_experiments.bench.learners import snapshot_learner
from swarm_gym import ScenarioWarning

LEARNER = "import helper\nimport shelf.tools\n\ndef train(task): ..."


def install_shelf(project, folder, *, recorded=False, package=True):
    files = {"shelf/tools.py": "import shelf_base", "shelf_base.py": ""}
    if package:
        files["shelf/__init__.py"] = ""
    for name, text in files.items():
        project(f"{folder}/{name}", text)
    if recorded:
        project(f"{folder}/shelf-1.0.dist-info/RECORD", "".join(f"{name},,\n" for name in files))
    sys.path.append(str(Path(folder).resolve()))


@pytest.fixture
def learner_modules(project):
    def modules():
        project("mine.py", LEARNER)
        return set(snapshot_learner("mine:train").sources)

    project("helper.py", "")
    yield modules
    for name in [name for name in sys.modules if name.startswith("shelf")]:
        del sys.modules[name]


@pytest.mark.parametrize(
    "folder",
    [
        ".venv/lib/python3.11/site-packages",
        "conda/envs/lab/Lib/site-packages",
        "modules/shelf/1.0/lib/python3/dist-packages",
        "eggs/shelf-1.0-py3.11.egg",
    ],
)
def test_the_packages_of_any_environment_are_libraries(project, learner_modules, folder):
    install_shelf(project, folder)
    assert learner_modules() == {"mine", "helper"}


@pytest.mark.parametrize("package", [True, False])
@pytest.mark.parametrize("folder", ["vendor", "."])
def test_what_an_installer_recorded_is_a_library_even_among_the_users_files(
    project, learner_modules, folder, package
):
    install_shelf(project, folder, recorded=True, package=package)
    assert learner_modules() == {"mine", "helper"}


def test_an_editable_checkout_is_the_users(project, learner_modules):
    install_shelf(project, "checkout")
    project("checkout/shelf.egg-info/SOURCES.txt", "shelf/__init__.py\nshelf/tools.py\nshelf_base.py\n")
    assert learner_modules() == {"mine", "helper", "shelf", "shelf.tools", "shelf_base"}


def test_a_large_package_is_left_out_with_a_warning(project, learner_modules, monkeypatch):
    install_shelf(project, "copied")
    monkeypatch.setattr(sources, "_MOST_MODULES", 1)
    with pytest.warns(ScenarioWarning, match="'shelf'.*library"):
        assert learner_modules() == {"mine", "helper"}


def test_an_installed_learner_keeps_its_own_package(project, learner_modules):
    install_shelf(project, "vendor", recorded=True)
    project("vendor/shelf/tools.py", "import shelf_base\n\ndef train(task): ...")
    assert set(snapshot_learner("shelf.tools:train").sources) == {"shelf", "shelf.tools"}
