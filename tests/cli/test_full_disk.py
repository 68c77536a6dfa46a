"""A real file system that fills up. Only the test's own processes see it."""

import shlex
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from tests.support import RTBSS, read, require, session_of

RATE = 16_000
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (4 * RATE, 2)).astype(np.float32)
PRIVATELY = ["unshare", "--map-root-user", "--mount", "sh", "-c"]


@pytest.fixture
def on_small_disk(tmp_path):
    """Runs rtbss with 512 kB in "disk", and leaves a copy of "disk/take" in "take"."""
    (tmp_path / "disk").mkdir()
    soundfile.write(tmp_path / "noise.wav", NOISE, RATE, "FLOAT")
    mount = "mount -t tmpfs -o size=512k tmpfs disk"
    can_mount = shutil.which("unshare") and not subprocess.run([*PRIVATELY, mount], cwd=tmp_path).returncode
    require(can_mount, "needs a Linux that lets users mount a file system in a namespace of their own")

    def run(arguments):
        script = f"{mount}; {shlex.join(RTBSS)} {arguments}; status=$?; cp -r disk/take .; exit $status"
        return subprocess.run([*PRIVATELY, script], cwd=tmp_path, capture_output=True, timeout=120)

    return run


def assert_whole_as_far_as_it_goes(folder):
    session = session_of(folder)
    assert session["frames"] > RATE and not session["complete"]
    sources = np.hstack([read(folder / source["file"]) for source in session["sources"]])
    np.testing.assert_allclose(sources, NOISE[: session["frames"]], atol=2**-23)
    assert not list(folder.glob(".*"))


def test_live_says_so_at_once_and_separates_on(on_small_disk, tmp_path):
    result = on_small_disk("live --input noise.wav --preset thru --record disk/take --output - --raw-output")
    assert result.returncode == 1
    assert b"Warning: Cannot write to disk/take: No space left" in result.stderr
    assert b"Free some space" in result.stderr
    assert result.stdout == NOISE.tobytes()
    assert_whole_as_far_as_it_goes(tmp_path / "take")
    assert len(read(tmp_path / "take" / "input.wav")) == session_of(tmp_path / "take")["frames"]


@pytest.mark.parametrize(
    ("encoding", "words"), [("float", b"No space left"), ("flac", b"stays WAV, as no space")]
)
def test_separate_keeps_what_it_wrote(on_small_disk, tmp_path, encoding, words):
    result = on_small_disk(f"separate noise.wav --preset thru --format {encoding} -o disk/take")
    assert result.returncode == 1 and words in result.stderr
    assert_whole_as_far_as_it_goes(tmp_path / "take")
