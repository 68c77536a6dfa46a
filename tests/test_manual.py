"""The README and the manual, against the product."""

import ast
import inspect
import re
import shlex
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import soundfile

import rtbss
from rtbss import demo
from rtbss.events import Kind
from rtbss.host.config.presets import SITUATIONS, preset_names
from scripts import tables
from tests.manual import ROOT
from tests.support import read, session_of

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def commands(*pages):
    """The arguments of each `rtbss` line."""
    lines = "".join(block for page in pages for block in blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("rtbss ")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def first_column(page, heading):
    """The names in backquotes with which the rows of a section's tables start."""
    section = text_of(page).partition(f"# {heading}\n")[2].partition("\n#")[0]
    cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    return set(re.findall(r"`([\w-]+)", " ".join(cells)))


@pytest.fixture
def folder(scene, tmp_path, monkeypatch):
    for name in ("meeting.wav", "interview.wav"):
        soundfile.write(tmp_path / name, scene.mixture[:40_000], 16_000)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_leads_to_every_page():
    readme = text_of("README.md")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def test_the_generated_tables_are_current():
    for page, text in tables.pages().items():
        assert text_of(f"docs/{page}") == text, "run: python scripts/tables.py"


def test_the_flag_table_has_what_help_shows(cli):
    rows = [line.split(" | ") for line in tables.pages()["flags.md"].splitlines() if line.startswith("| `-")]
    for command in ("live", "separate", "demo", "plugins check"):
        shown = set(
            re.findall(r"^  (?:-\w, )?(--[\w-]+)", cli(*command.split(), "--help").stdout, re.MULTILINE)
        )
        listed = {re.search(r"--[\w-]+", row[0])[0] for row in rows if f"`{command}`" in row[1]}
        assert listed | {"--help"} == shown


def test_every_situation_and_preset_is_offered():
    for name, situation in SITUATIONS.items():
        assert f"| {situation} | [`{name}`]" in text_of("README.md")
    assert [name for name in preset_names() if f"`{name}`" not in text_of("docs/choosing.md")] == []


def test_every_box_of_the_signal_path_is_a_file_of_that_name():
    (diagram,) = blocks("docs/signal-path.md", "mermaid")
    boxes = dict(re.findall(r'(\w+)\["(.*)"\]', diagram))
    assert [path for path in boxes.values() if not (ROOT / "rtbss" / path).is_file()] == []
    assert list(boxes) == [Path(path).stem for path in boxes.values()]
    arrows = "\n".join(line for line in diagram.splitlines() if "->" in line)
    joined = re.findall(r"\w+", re.sub(r"-[-.] [\w ]+ [-.]->", "", arrows))
    assert set(joined) == set(boxes) > {"capture", "wav"}


@pytest.mark.parametrize("name", ["separate", "Stream", "listen"])
def test_the_python_reference_has_each_signature_and_explains_each_argument(name):
    signature = inspect.signature(getattr(rtbss, name))
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    assert f"{name}{inspect.Signature(bare)}\n" in blocks("docs/python.md", "text")
    assert [one.name for one in bare if f"`{one.name}`" not in text_of("docs/python.md")] == []


def test_the_python_reference_has_every_member_of_a_stream():
    members = {name for name in vars(rtbss.Stream) if not name.startswith("_")}
    assert first_column("docs/python.md", "rtbss.Stream") == members


def test_the_page_on_recordings_has_every_kind_of_event():
    assert first_column("docs/recordings.md", "Events") == set(get_args(Kind))


def test_troubleshooting_quotes_messages_that_exist():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("rtbss/**/*.py"))
    texts = "\n".join(
        str(node.value) for tree in trees for node in ast.walk(tree) if type(node) is ast.Constant
    )
    headings = " ".join(re.findall(r"^### .*", text_of("docs/troubleshooting.md"), re.MULTILINE))
    parts = [part for quote in re.findall(r'"(.*?)"', headings) for part in re.split(r"\.\.\.|\bN\b", quote)]
    assert len(parts) > 10
    assert [part for part in parts if part.strip() not in texts] == []


def test_the_python_examples_run(folder, scene):
    names = {"mixture": scene.mixture[:40_000], "samplerate": 16_000, "block": scene.mixture[:99]}
    exec(blocks("README.md", "python")[0], names)
    assert (names["sources"].shape, names["out"].shape) == ((40_000, 2), (99, 2))
    exec(blocks("docs/python.md", "python")[0], {})
    assert (folder / "meeting.npz").exists()


def test_the_commands_run(folder, virtual_audio, cli):
    virtual_audio()
    for arguments in commands("README.md", "docs/commands.md"):
        if arguments[0] == "live" and "--duration" not in arguments:
            arguments += ["--device", "pulse", "--duration", "0.2"]
        if arguments[0] != "gui":  # which runs until it is closed; tests/gui starts it
            result = cli(*arguments)
            assert result.returncode == 0, result.stderr
    sessions = [session_of(folder / name) for name in ("meeting", "voices", "take", "parts")]
    assert [session["frames"] for session in sessions] == [3200, 40_000, 32_000, 40_000]
    keys = {key for session in sessions for key in session}
    assert keys <= first_column("docs/recordings.md", "session.json, format 1")


def test_the_tutorials_separator_passes_the_check_and_separates(tmp_path, monkeypatch, cli):
    page = "docs/writing-a-separator.md"
    assert blocks(page, "python") == [text_of("examples/amuse.py")]
    monkeypatch.chdir(tmp_path)
    Path("amuse.py").write_text(*blocks(page, "python"))
    Path("amuse.toml").write_text(*blocks(page, "toml"))
    voices = 0.2 * np.column_stack([demo.voice(name, 160_000) for name in ("cori", "john")])
    soundfile.write("mix.wav", voices @ [[1, 0.7], [0.6, 1]], 16_000, "FLOAT")

    check, separation = (cli(*arguments) for arguments in commands(page))

    assert (check.returncode, separation.returncode) == (0, 0), check.stdout + separation.stderr
    assert re.findall(r"  (pass|fail|unclear)  ", check.stdout) == ["pass"] * 5
    wanted = (voices * [1, 0.6])[80_000:]
    outputs = np.hstack([read(f"parts/source-{number}.wav") for number in (1, 2)])[80_000:]
    errors = min((((wanted - outputs[:, order]) ** 2).sum(axis=0) for order in ([0, 1], [1, 0])), key=sum)
    assert (10 * np.log10((wanted**2).sum(axis=0) / errors) > 20).all()
