"""VST3 effects, against what pedalboard itself makes of Debian's zam-plugins."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import rtbss
from rtbss.host.loader import registry
from rtbss.host.loader.float_mode import float_mode_kept
from rtbss.host.loader.references import Reference
from rtbss.host.loader.registry import code_digest, load_plugin
from rtbss.plugin import Setup
from tests.manual import example
from tests.support import require

RATE = 16_000
FOLDER = Path("/usr/lib/vst3")
SOUND = np.random.default_rng(0).normal(0, [0.3, 0.02], (RATE // 2, 2)).astype(np.float32)


@pytest.fixture(autouse=True)
def effects():
    require(
        find_spec("pedalboard") and (FOLDER / "ZamComp.vst3").exists(), "needs the vst3 extra and zam-plugins"
    )


@float_mode_kept()
def by_pedalboard(name, signal, width=1, **values):
    import pedalboard

    effect = pedalboard.load_plugin(str(FOLDER / f"{name}.vst3"), values)
    return effect.process(np.tile(signal, (width, 1)), RATE, 64)[0]


def preset(folder):
    (folder / "effect.toml").write_text(example("vst3.md", "format = 1").replace("room", "thru"))
    return folder / "effect.toml"


def test_the_manuals_preset_gives_each_source_an_instance_that_sounds_as_in_pedalboard(tmp_path):
    out = rtbss.separate(SOUND, RATE, preset=preset(tmp_path))
    for channel in range(2):
        wanted = by_pedalboard("ZamComp", SOUND[:, channel], threshold_db=-30, ratio=6)
        np.testing.assert_allclose(out[:, channel], wanted, atol=1e-6)
    assert out[:, 0].std() < 0.5 * SOUND[:, 0].std()


def test_a_stereo_effects_latency_is_taken_out(tmp_path):
    (path := tmp_path / "limit.toml").write_text('format = 1\n[[chain]]\nplugin = "vst3:ZaMaximX2"\n')
    out = rtbss.separate(SOUND, RATE, preset=path)
    np.testing.assert_allclose(out[:, 0], by_pedalboard("ZaMaximX2", SOUND[:, 0], 2), atol=1e-6)
    assert np.corrcoef(out[:, 1], SOUND[:, 1])[0, 1] > 0.99


def test_its_controls_are_live():
    kind = load_plugin("vst3:ZamComp")
    defaults = {parameter.name: parameter.default for parameter in kind.parameters}
    with closing(kind(Setup(RATE, 1, 1), defaults)) as plugin:
        quiet = plugin.process(SOUND[:64, 1:])
        plugin.params = defaults | {"makeup_db": 6.0}
        np.testing.assert_allclose(plugin.process(SOUND[:64, 1:]), quiet * 10 ** (6 / 20), rtol=1e-3)


def test_a_program_that_starts_in_another_thread_as_the_window_does_can_load_it_in_any():
    program = """if True:
        from concurrent.futures import ThreadPoolExecutor
        from rtbss.host.loader.registry import load_plugin
        from rtbss.plugin import Setup
        kind = load_plugin("vst3:ZamGate")
        make = lambda: kind(Setup(16000, 1, 1), {})
        first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        for plugin in [first.submit(make).result(), make(), second.submit(make).result()]:
            plugin.close()
    """
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_it_is_listed_and_announced_and_shows_its_controls_but_not_its_meters(
    cli, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(registry, "plugin_names", list)  # compiling the separators takes long
    assert "vst3:ZamComp," in cli("plugins").stdout
    bundle = shutil.copytree(FOLDER / "ZamComp.vst3", tmp_path / "ZamComp.vst3")
    assert code_digest(f"vst3:{bundle}") == code_digest("vst3:ZamComp") != code_digest("vst3:ZamGate") != ""
    result = cli("plugins", "show", f"vst3:{bundle}", "--json")
    assert f"This runs the native library '{bundle}'" in result.stderr + caplog.text
    controls = {one["name"]: one for one in json.loads(result.stdout)["parameters"]}
    assert [controls["attack_ms"][key] for key in ("default", "minimum", "maximum", "unit")] == [
        10,
        0.1,
        100,
        "ms",
    ]
    assert controls["sidechain"]["default"] is False
    assert "gain_reduction_db" not in controls


@pytest.mark.parametrize(
    ("stand_in", "words"),
    [
        (None, "does not load"),
        ("raise ImportError('No module named pedalboard')", "rtbss[vst3]"),
        ("import os\ndef load_plugin(*_, **__): os._exit(139)", "It crashed"),
        (
            "class load_plugin:\n name, is_effect = 'Organ', False\n def __init__(*_, **__): ...",
            "is an instrument",
        ),
    ],
    ids=["a broken bundle", "no extra", "a crash", "an instrument"],
)
def test_what_cannot_run_gets_a_clear_message(cli, tmp_path, monkeypatch, stand_in, words):
    (tmp_path / "Bad.vst3").mkdir()
    if stand_in:
        (tmp_path / "pedalboard.py").write_text(stand_in)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    result = cli("plugins", "show", f"vst3:{tmp_path}/Bad.vst3")
    assert result.returncode == 2
    assert words in result.stderr


def test_a_windows_path_keeps_its_drive():
    assert Reference.parse(r"vst3:C:\Effects\Suite.vst3:Gate") == Reference(
        "vst3", r"C:\Effects\Suite.vst3", "Gate"
    )
