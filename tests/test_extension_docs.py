"""Follows the pages on plugins, presets and files as a reader would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtbss.host.loader.registry import load_plugin
from tests.support import RTBSS, read, require

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?:as `([^`\n]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def sections():
    for page in ("plugins", "presets", "files"):
        for section in re.split(r"^(?=## Ship|## LADSPA)", text_of(page), flags=re.MULTILINE):
            yield pytest.param(section, id=section.partition("\n")[0].strip("# "))


def text_of(page):
    return (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")


@pytest.fixture
def _readers_folder(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    talk = scene.mixture[:16_000]
    for name, audio in {"talk": talk, "-take": talk, "left": talk[:, 0], "right": talk[:, 1]}.items():
        soundfile.write(tmp_path / f"{name}.wav", audio, 16_000)
    soundfile.write("talk.raw", talk, 16_000, "PCM_16", "LITTLE")
    shutil.copytree(ROOT / "examples" / "plugin-package", "examples/plugin-package")


def install(arguments):
    """Into a folder of the test's own, with no network. Gives the environment that sees it."""
    require(find_spec("pip") and find_spec("setuptools"), "needs pip and setuptools")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--target", "site"]
    subprocess.run([sys.executable, "-m", "pip", *arguments, *offline], check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": str(Path("site").absolute())}


@pytest.mark.parametrize("section", list(sections()))
@pytest.mark.usefixtures("_readers_folder")
def test_every_command_works(section, cli):
    require(
        "ladspa:sc4m" not in section or Path("/usr/lib/ladspa/sc4m_1916.so").exists(), "needs swh-plugins"
    )
    blocks, installed = BLOCK.findall(section), None
    assert blocks
    for name, language, text in blocks:
        if name:
            Path(name).write_text(text, encoding="utf-8")
            continue
        if language != "sh":
            assert text in Path("examples/plugin-package/pyproject.toml").read_text()
            continue
        for program, *arguments in map(shlex.split, text.splitlines()):
            if program == "pip":
                installed = install(arguments)
                continue
            assert program == "rtbss"
            if installed:
                result = subprocess.run([*RTBSS, *arguments], env=installed, capture_output=True, text=True)
            else:
                result = cli(*arguments)
            assert result.returncode == 0, result.stdout + result.stderr
            if "-o" in arguments:
                assert read(Path(arguments[arguments.index("-o") + 1], "source-2.wav")).any()


@pytest.mark.usefixtures("_readers_folder")
def test_the_example_package_is_listed_and_works_in_a_preset():
    environment = install(["install", "./examples/plugin-package"])
    assert "tremolo.speed=5.0" in subprocess.check_output([*RTBSS, "plugins"], env=environment, text=True)
    Path("a.toml").write_text('[[chain]]\nplugin = "tremolo"\nparams = {speed = 2, depth = 1}')
    subprocess.run(
        [*RTBSS, "separate", "left.wav", "-o", "out", "--preset", "a.toml"], env=environment, check=True
    )
    gains = np.cos(2 * np.pi * np.arange(16_000) / 16_000)[:, None] ** 2
    np.testing.assert_allclose(read("out/source-1.wav"), gains * read("left.wav"), atol=1e-6)


def test_the_page_shows_the_example_file_as_it_is():
    assert (ROOT / "examples" / "volume.py").read_text() in text_of("plugins")


@pytest.mark.parametrize("name", ["highpass", "gate", "agc", "limiter"])
def test_the_page_gives_each_effects_defaults(name):
    defaults = ", ".join(f"`{one.name}` {one.default:g} {one.unit}" for one in load_plugin(name).parameters)
    assert re.search(rf"^\| `{name}` \|.*\| {defaults} \|$", text_of("plugins"), re.MULTILINE)
