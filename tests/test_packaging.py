"""rtbss as users install it, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support import read, require, session_of

ROOT = Path(__file__).parent.parent
NO_PORTAUDIO = "raise OSError('PortAudio library not found')"


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout as it is now, committed elsewhere."""
    require(shutil.which("git") and (ROOT / ".git").exists(), "needs git and a checkout")
    folder = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split(
        "\0"
    ):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = (
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    )
    for arguments in (("init",), ("add", "."), ("commit", "--no-verify", "-m", "Copy")):
        run(*git, *arguments, cwd=folder)
    return folder


def installed(what, folder):
    """A new environment with `what`. It borrows this one's libraries, but not its link to the checkout."""
    venv.create(folder)
    python = folder / "bin" / "python"
    pip = (sys.executable, "-m", "pip", "--python", python)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parent.parent))
    run(*pip, "install", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", what)
    return packages


def contents(packages):
    files = (path for path in (packages / "rtbss").rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {str(path.relative_to(packages)): path.read_bytes() for path in files}


def test_a_wheel_and_a_git_url_install_alike_and_the_demo_runs_without_portaudio(repository, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, repository)
    packages = installed(next(tmp_path.glob("*.whl")), tmp_path / "wheel")
    assert contents(installed(f"git+file://{repository}", tmp_path / "git")) == contents(packages)
    assert {path.name.split("-")[0] for path in packages.iterdir()} == {"rtbss", "borrowed.pth"}
    sources = {str(path.relative_to(ROOT)) for path in (ROOT / "rtbss").rglob("*.py")}
    assert sources <= contents(packages).keys()
    assert sum(path.stat().st_size for path in packages.rglob("*.ogg")) < 1_500_000

    (packages / "sounddevice.py").write_text(NO_PORTAUDIO)
    options = {
        "cwd": tmp_path,
        "env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"},
    }
    scripts = tmp_path / "wheel" / "bin"
    assert str(packages) in run(scripts / "python", "-c", "import rtbss; print(rtbss.__file__)", **options)
    listed = {line.split()[0] for line in run(scripts / "rtbss", "presets", **options).splitlines()}
    assert listed == {path.stem for path in (ROOT / "presets").glob("*.toml")}
    arrays = run(scripts / "rtbss", "arrays", **options).splitlines()[1:]
    assert {line.split()[0] for line in arrays} == {path.stem for path in (ROOT / "presets/arrays").iterdir()}
    assert float(re.search(r"Improvement: (\S+) dB", run(scripts / "rtbss", "demo", **options))[1]) > 14
    folder = tmp_path / "rtbss-demo"
    assert (
        len(read(folder / "source-2.wav")) == len(read(folder / "input.wav")) == session_of(folder)["frames"]
    )

    devices = subprocess.run([scripts / "rtbss", "devices"], capture_output=True, text=True, **options)
    assert (devices.returncode, "libportaudio2" in devices.stderr) == (1, True)
