import os
import subprocess

import pytest

import rtbss
from rtbss.errors import UsageError
from rtbss.host.config.presets import Preset, Step, load_preset, preset_names
from tests.support import RTBSS


@pytest.mark.parametrize("name", preset_names())
def test_built_in_presets_say_when_to_use_them(name):
    assert load_preset(name).description.endswith(".")


def test_a_misspelt_preset_gets_the_nearest_name():
    with pytest.raises(rtbss.Error, match="Did you mean 'room'"):
        load_preset("rooom")


SAMPLE = """description = "Caf\u00e9."

[[chain]]
plugin = "sos"
id = "desk"

[chain.params]
method = "gradient"
window = 1024
"""
GATE = '[[chain]]\nplugin = "gate"\n'
SOS = '[[chain]]\nplugin = "sos"\n[chain.params]\n'


def loaded(folder, data):
    (folder / "mine.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_preset(folder / "mine.toml")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_any_unicode_and_line_ending_gives_the_same_preset(tmp_path, encoding, mark, ending):
    expected = Preset("mine", "Caf\u00e9.", (Step("sos", "desk", {"method": "gradient", "window": 1024}),))
    assert loaded(tmp_path, (mark + SAMPLE.replace("\n", ending)).encode(encoding)) == expected


MISTAKES = [
    (SAMPLE.encode("cp1252"), "Line 1 is not Unicode"),
    ("descripton = ''\n" + GATE, "Did you mean 'description'"),
    (GATE + "depth = 3", r"go under \[chain.params\]"),
    (GATE + "params = {gate.depth = 3}", "without the plugin's name"),
    (GATE * 2, "its own id"),
    (GATE + "id = 'a=b'", "no = in it"),
    ("format = 2\nnew = 1", "Upgrade rtbss"),
    ('[chain]\nplugin = "gate"', r"written as \[\[chain\]\]"),
    ('[[chain]]\nplugin = "gaet"', "Did you mean 'gate'"),
    ('[[chain]]\nplugin = "a\\u0000.py"', "null character"),
    ("[[chain]]\nplugin = \u201cgate\u201d", "plain quotes"),
    ('[[chain]]\nplugin = "C:\\Users\\me.py"', "Windows path"),
    (SOS + "windw = 64", "Did you mean 'window'"),
    (SOS + "window = 9000", r"sos.window must be .* nearest valid value is 8192\."),
    (SOS + "window = 100.2", r"nearest valid value is 100\."),
    (SOS + "method = 'Gradent'", "Did you mean 'gradient'"),
    (SOS + "freeze = 'ture'", "Did you mean 'true'"),
    (SOS + "memory = 2,5", "decimals with a point"),
    (SOS + "memory = '2,5'", "decimals with a point"),
    (SOS + "memory = nan", "must be a number"),
    (SOS + "window = 0x" + "f" * 9000, "something that long"),
    (SOS + "window = " + "9" * 9000, "not TOML"),
    (GATE * 33, "1 to 32"),
    ("#" * 256_001, "over 256 kB"),
    ("a." * 100_000 + "a = 1", "over 100 dots"),
    ("a = " + "[" * 100_000, "nests too deeply"),
]


@pytest.mark.parametrize(("text", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_a_mistake_is_named_with_its_cure(tmp_path, text, words):
    with pytest.raises(UsageError, match=words) as caught:
        loaded(tmp_path, text)
    assert "mine.toml" in str(caught.value) and len(str(caught.value)) < 1000


def test_a_preset_is_printed_as_utf_8_in_any_locale(tmp_path):
    preset = loaded(tmp_path, SAMPLE)
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([*RTBSS, "presets", tmp_path / "mine.toml"], env=environment)
    assert loaded(tmp_path, printed) == preset
