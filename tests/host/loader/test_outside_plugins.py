import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import rtbss
from rtbss.host.config.presets import as_toml, code_warnings, load_preset, preview_preset, save_preset
from rtbss.host.loader.registry import load_plugin
from tests.support import RTBSS

VOLUME = Path(__file__).parents[3] / "examples" / "volume.py"
HEAD = "from rtbss.plugin import Parameter, Plugin\n"


def preset_for(folder, source, name="mine.py", more=""):
    (folder / name).write_text(source)
    (folder / "preset.toml").write_text(f'[[chain]]\nplugin = "{name}"\n{more}', encoding="utf-8")
    return folder / "preset.toml"


@pytest.mark.parametrize("name", ["volume.py", "numpy.py", "my gain.v2 \u97f3.py"])
def test_a_file_beside_the_preset_runs_from_any_folder(tmp_path, name):
    preset = preset_for(tmp_path, VOLUME.read_text(), name)
    (step,) = load_preset(preset).chain
    out = rtbss.separate(np.ones((9, 2)), 8000, preset, params={f"{step.id}.gain": -20})
    np.testing.assert_allclose(out, 0.1, rtol=1e-6)


def test_a_saved_preset_finds_its_file_from_elsewhere_and_after_a_move(tmp_path):
    (first := tmp_path / "first").mkdir()
    preset = load_preset(preset_for(first, VOLUME.read_text(), more="params = {gain = -3}"))
    (tmp_path / "printed.toml").write_text(as_toml(preset))
    assert load_preset(tmp_path / "printed.toml").chain == preset.chain
    save_preset(preset, first / "saved.toml")
    moved = shutil.move(first, tmp_path / "moved")
    (step,) = load_preset(moved / "saved.toml").chain
    assert (step.plugin, step.id, step.params) == (str(moved / "mine.py"), "mine", {"gain": -3})


def test_the_user_is_told_before_a_file_runs_and_its_prints_stay_off_the_output(tmp_path):
    preset = preset_for(tmp_path, "print('now running')\nraise SystemExit(7)")
    command = [*RTBSS, "separate", "any.wav", "-o", tmp_path / "out", "--preset", preset]
    result = subprocess.run(command, capture_output=True, text=True)
    notice, printed, error = result.stderr.splitlines()
    assert f"runs the Python file {str(tmp_path / 'mine.py')!r}" in notice
    assert (printed, result.stdout, result.returncode) == ("now running", "", 2)
    assert "failed to load at line 2" in error


def test_looking_at_a_preset_names_its_code_and_runs_none(tmp_path, cli):
    source = f"open({str(tmp_path / 'ran')!r}, 'w').close()"
    preset = preset_for(tmp_path, source, more='params = {a = 1}\n[[chain]]\nplugin = "ladspa:any"')
    python, native = code_warnings(preview_preset(preset))
    result = cli("presets", preset)
    assert "mine.py" in python and python in result.stderr
    assert "native library 'any'" in native and native in result.stderr
    assert result.returncode == 0 and "a = 1" in result.stdout
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def broken(:", r"SyntaxError.*line 1"),
        ("\nimport not_installed", "at line 2: ModuleNotFoundError"),
        (HEAD, "defines no plugin"),
        (HEAD + "class A(Plugin): ...\nclass B(Plugin): ...", r"defines A, B\. Name one, as in mine.py:A"),
        (HEAD + "class A(Plugin): parameters = (Parameter('a', 1, ''))", "a comma after a single one"),
        (HEAD + "class A(Plugin): parameters = (Parameter('a.b', 1, ''),)", "the name 'a.b'"),
        (HEAD + "class A(Plugin): parameters = (Parameter('a', 1, ''),) * 2", "must be used once"),
        (HEAD + "class A(Plugin): parameters = (Parameter('a', None, ''),)", "as its default"),
        (HEAD + "class A(Plugin): parameters = (Parameter('a', 1, None),)", "must be text"),
        (HEAD + "class A(Plugin): parameters = (Parameter('a', 1, '', minimum=2),)", "its default is 1"),
    ],
)
def test_an_author_is_told_what_is_wrong(tmp_path, source, words):
    with pytest.raises(rtbss.Error, match=words):
        load_preset(preset_for(tmp_path, source))


def test_a_file_that_failed_loads_once_it_is_fixed(tmp_path):
    path = tmp_path / "volume.py"
    with pytest.raises(rtbss.Error, match="There is no Python file"):
        load_plugin(str(path))
    path.write_text("1 / 0")
    with pytest.raises(rtbss.Error, match="ZeroDivisionError"):
        load_plugin(str(path))
    path.write_text(VOLUME.read_text())
    assert load_plugin(str(path)).__name__ == "Volume"


def test_packages_that_fail_to_import_leave_the_others_working(tmp_path):
    modules = {
        "raises": "print('hello')\nraise OSError('no GPU')",
        "exits": "raise SystemExit('old Python')",
        "wrong": "P = 3",
        "sloppy": HEAD + "class P(Plugin): parameters = None",
    }
    for name, source in modules.items():
        (tmp_path / f"bad_{name}.py").write_text(source)
    (info := tmp_path / "bad-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bad\nVersion: 1\n")
    points = "".join(f"{name} = bad_{name}:P\n" for name in [*modules, "absent"])
    (info / "entry_points.txt").write_text(f"[rtbss.plugins]\n{points}thru = bad_raises:P\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    listing = subprocess.run([*RTBSS, "plugins", "--json"], env=environment, capture_output=True, check=True)
    plugins = {plugin["name"]: plugin for plugin in json.loads(listing.stdout)}
    assert {name for name in plugins if "error" in plugins[name]} == {*modules, "absent"}
    assert "no GPU" in plugins["raises"]["error"]
    assert plugins["thru"]["description"] and plugins["gate"]["parameters"]
