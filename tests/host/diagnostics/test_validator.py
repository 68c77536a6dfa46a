import json
from importlib.metadata import distribution

import pytest

from rtbss.host.config.presets import Step
from rtbss.host.diagnostics.validator import accepted_setup, check_plugin

BUILT_IN = sorted(distribution("rtbss").entry_points.select(group="rtbss.plugins").names)

FLAWED = """
import numpy as np
from scipy.signal import butter, firwin, lfilter
from rtbss.plugin import Parameter, Plugin

class _Filter(Plugin):
    a = [1]
    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.state = np.zeros((max(len(self.a), len(self.b)) - 1, setup.channels))
    def process(self, block):
        out, self.state = lfilter(self.b, self.a, block, axis=0, zi=self.state)
        return out

class Delay(_Filter):
    b, latency = np.eye(41)[40], 40
class ClaimsOneLess(Delay):
    latency = 39
class ClaimsOneMore(Delay):
    latency = 41
class Lowpass(_Filter):
    b, a = butter(4, 0.1)
class LowpassClaimsMore(Lowpass):
    latency = 64
class HiddenLinearPhase(_Filter):
    b = firwin(31, 0.3)
class LinearPhase(HiddenLinearPhase):
    latency = 15

class LateOnceLearned(Delay):
    hop, learn_interval, latency, learned = 32, 4000, 0, False
    def process(self, block):
        late = super().process(block)
        return late if self.learned else 3 * block
    def learn(self, audio):
        self.lessons = getattr(self, "lessons", 0) + 1
        return self.lessons >= 3
    def adopt(self, model):
        self.learned = model

class PerBlock(Plugin):
    def process(self, block):
        return block - block.mean(axis=0)
class SharesState(Plugin):
    made = []
    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.made.append(1)
    def process(self, block):
        return block * len(self.made)
class DividesBySilence(Plugin):
    hop = 64
    def process(self, block):
        with np.errstate(all="ignore"):
            return block / np.abs(block).max()
class BadButton(Plugin):
    parameters = (Parameter("panic", 0, "", live=True, button=True),)
    def process(self, block):
        return block[:, :1] if self.params["panic"] else block
class InPlace(Plugin):
    def process(self, block):
        block *= 2
        return block
class Silent(Plugin):
    def process(self, block):
        return 0 * block
class Picky(Plugin):
    def __init__(self, setup, params):
        super().__init__(setup, params)
        if (setup.samplerate, setup.channels) != (48000, 1):
            raise ValueError("it takes one channel at 48 kHz.")
    def process(self, block):
        return block
class NoSuper(Plugin):
    def __init__(self, setup, params):
        pass
"""


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugins") / "flawed.py"
    path.write_text(FLAWED)
    return path


def not_passed(name):
    """Load is left out: it depends on the machine."""
    step = Step(name, "it")
    findings = check_plugin(step, accepted_setup(step, None, None, None))
    return {one.subject: one for one in findings if one.verdict != "pass" and one.subject != "load"}


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_plugins_keep_the_contract(name):
    assert not_passed(name) == {}


@pytest.mark.parametrize("name", ["Delay", "Lowpass", "LinearPhase", "Picky"])
def test_sound_plugins_pass(flawed, name):
    assert not_passed(f"{flawed}:{name}") == {}


@pytest.mark.parametrize(
    ("name", "check", "words"),
    [
        ("ClaimsOneLess", "latency", "declares 39 frames, and has 40"),
        ("ClaimsOneMore", "latency", "declares 41 frames, and has 40"),
        ("LowpassClaimsMore", "latency", "declares 64"),
        ("HiddenLinearPhase", "latency", "declares 0 frames, and has 15"),
        ("LateOnceLearned", "latency", "declares 0 frames, and has 40"),
        ("PerBlock", "block size", "differs"),
        ("SharesState", "reset", "differs"),
        ("DividesBySilence", "finite output", "On digital silence"),
        ("BadButton", "finite output", "After pressing panic"),
        ("InPlace", "finite output", "wrote into its input"),
    ],
)
def test_each_flaw_fails_its_own_check_alone(flawed, name, check, words):
    failed = {key: one.text for key, one in not_passed(f"{flawed}:{name}").items() if one.verdict == "fail"}
    assert list(failed) == [check]
    assert words in failed[check]


def test_the_latency_of_silence_is_not_called_true(flawed):
    assert not_passed(f"{flawed}:Silent")["latency"].verdict == "unclear"


def test_the_command_reports_every_check_and_the_setup_that_it_found(cli, flawed):
    report = json.loads(cli("plugins", "check", f"{flawed}:Picky", "--json").stdout)
    assert (report["setup"]["samplerate"], report["setup"]["channels"]) == (48_000, 1)
    checks = [finding["check"] for finding in report["findings"]]
    assert checks == ["block size", "latency", "reset", "finite output", "load"]


@pytest.mark.parametrize(
    ("name", "flags", "status", "words"),
    [
        ("PerBlock", [], 1, "breaks the contract: block size"),
        ("NoSuper", [], 1, "super().__init__"),
        ("Picky", ["--channels", 2], 2, "it takes one channel at 48 kHz"),
        ("Delay", ["--rate", 0], 2, "sample rate"),
    ],
)
def test_the_command_says_why_it_fails(cli, flawed, name, flags, status, words):
    result = cli("plugins", "check", f"{flawed}:{name}", *flags)
    assert result.returncode == status
    assert words in result.stderr
