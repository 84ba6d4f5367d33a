"""The wheel, used from outside the checkout. Offline: dependencies come from this environment."""

import subprocess
import sys
import sysconfig
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from .support import ROOT

PACKAGE = "litellm_ollama_ext"


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def python(unpacked, code):
    """-S skips .pth files and -E skips PYTHONPATH, so the checkout cannot pass for the wheel."""
    paths = [str(unpacked), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    command = [sys.executable, "-SE", "-c", f"import sys; sys.path += {paths!r}\n{code}"]
    done = subprocess.run(command, cwd=unpacked.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in files if "__pycache__" not in path.parts}


def test_the_wheel_holds_the_whole_package_and_nothing_else(unpacked):
    assert files_in(unpacked / PACKAGE) == files_in(ROOT / PACKAGE)
    assert (unpacked / PACKAGE / "py.typed").exists()
    assert [path.name for path in unpacked.iterdir() if path.suffix != ".dist-info"] == [PACKAGE]


def test_the_library_imports_without_litellm(unpacked):
    code = f"import {PACKAGE} as p; p.OllamaProvider; print(p.__file__, 'litellm' in sys.modules)"
    assert python(unpacked, code).strip() == f"{unpacked / PACKAGE / '__init__.py'} False"


def test_the_entry_point_runs_the_command(unpacked):
    code = (
        "from importlib.metadata import distribution\n"
        "(script,) = distribution('litellm-ollama-ext').entry_points\n"
        "assert (script.group, script.name) == ('console_scripts', 'corvid-ollama')\n"
        "sys.argv = [script.name, '--help']\n"
        "script.load()()"
    )
    assert "doctor" in python(unpacked, code)
