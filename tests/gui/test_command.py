"""`rtbss gui` as a command: what it says when it cannot open, and how it ends."""

import json
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import wait_until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyqtgraph", None)
    result = cli("gui")
    assert result.returncode == 2 and "pyqtgraph" in result.stderr and "rtbss[gui]" in result.stderr


@linux_only
def test_without_a_display_it_says_so(cli, no_display):
    result = cli("gui")
    assert result.returncode == 2 and "no display" in result.stderr


@linux_only
def test_a_display_that_does_not_answer_is_named(cli, no_display, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    result = cli("gui")
    assert result.returncode == 1
    assert "does not answer" in result.stderr or "cannot load" in result.stderr  # as X11's libraries may lack


@linux_only
def test_a_system_library_that_does_not_load_is_named(cli, monkeypatch, tmp_path):
    (tmp_path / "libEGL.so.1").touch()
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    result = cli("gui")
    assert result.returncode == 1 and "libEGL.so.1" in result.stderr and "apt install" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--demo", "--device", "x"], "Give one of them"),
        (["nowhere.wav"], "no file or folder nowhere.wav"),
        ([".", "--demo"], "not both"),
        (["--input", "-"], "does not read pipes"),
        (["--preset", "rom"], "Did you mean 'room'"),
        (["--preset", "sos", "--set", "sos.window=1"], "sos.window must be"),
        (["--channels", "0"], "Count from 1"),
        (["--sources", "none"], "number of sources"),
    ],
)
def test_mistakes_are_refused_before_a_window_opens(cli, arguments, words):
    result = cli("gui", *arguments)
    assert result.returncode == 2 and words in result.stderr


@linux_only
def test_a_signal_closes_the_window_in_good_order(spawn, tones, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    process = spawn("gui", "--input", tones.name, "--preset", "sos", "--set", "sos.window=256")

    def has_opened_the_file():
        assert process.poll() is None, process.stderr.read()
        with suppress(FileNotFoundError):  # a file that it closes meanwhile
            return any(link.samefile(tones.name) for link in Path(f"/proc/{process.pid}/fd").iterdir())

    wait_until(has_opened_the_file)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    assert json.loads((tmp_path / "rtbss" / "window.json").read_text())["input"] == ["file", tones.name]
    assert "window = 256" in (tmp_path / "rtbss" / "window-chain.toml").read_text()
