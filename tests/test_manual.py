"""The README, and the pages on commands and Python, against the product."""

import re
import shlex
from pathlib import Path

import pytest
import soundfile

from tests.support import session_of

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def folder(scene, tmp_path, monkeypatch):
    for name in ("meeting.wav", "interview.wav"):
        soundfile.write(tmp_path / name, scene.mixture[:40_000], 16_000)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_python_examples_run(folder, scene):
    names = {"mixture": scene.mixture[:40_000], "samplerate": 16_000, "block": scene.mixture[:99]}
    exec(blocks("README.md", "python")[0], names)
    assert (names["sources"].shape, names["out"].shape) == ((40_000, 2), (99, 2))
    exec(blocks("docs/python.md", "python")[0], {})
    assert (folder / "meeting.npz").exists()


def test_the_commands_run(folder, virtual_audio, cli):
    virtual_audio()
    lines = "".join(blocks("README.md", "sh") + blocks("docs/commands.md", "sh")).splitlines()
    for line in (line for line in lines if line.startswith("rtbss ")):
        result = cli(*shlex.split(line.replace("respeaker", "pulse --duration 0.2"), comments=True)[1:])
        assert result.returncode == 0, result.stderr
    assert [session_of(folder / name)["frames"] for name in ("meeting", "voices", "take")] == [
        3200,
        40_000,
        32_000,
    ]
