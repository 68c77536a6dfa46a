"""Plain words for presets, plugins, readings and messages."""

import math
import re
from collections.abc import Callable, Container

from rtbss.frontend import SITUATIONS, grade
from rtbss.plugin import Reading

_TITLES = {
    "conversation": "Conversation",
    "bleed": "A microphone each",
    "room": "Talking at once",
    "music": "Music",
    "sos": "Desk mix",
    "esprit": "Crowded desk mix",
    "tri-isnmf": "One microphone",
    "crowd": "Crowd",
    "meeting": "At once, levelled",
    "thru": "No separation",
    "bca": "Bounded signals",
    "emd": "Panned mix by modes",
    "isnmf": "One channel, plain",
    "agc": "Leveller",
    "gate": "Noise gate",
    "highpass": "Rumble filter",
    "limiter": "Peak limiter",
}
_SITUATIONS = {
    "conversation": "Up to eight people around one microphone array, mostly taking turns.",
    "bleed": "Each person or instrument has a microphone, which also picks up the others.",
    "room": "Two or three people talk over each other, and you listen as they speak.",
    "music": "Instruments play together in front of one microphone array.",
    "sos": "Sources were panned on a mixing desk, with at least as many channels as sources.",
    "esprit": "Sources were panned on a mixing desk, with more sources than channels.",
    "tri-isnmf": "There is only one channel. The sources have to differ in pitch.",
}
_PARAMETERS = {"dereverb": "Less reverb", "postfilter": "Clean up", "postfilter_depth": "Clean up by"}
_GAP_CAUSES = {
    "device lost": "the microphone was unplugged, or sent nothing",
    "device overflow": "the sound system dropped some sound",
    "overrun": "the computer could not keep up",
    "writing too slow": "the disk could not keep up",
    "processing too slow": "the separation could not keep up; the raw sound is whole",
}
_READINGS = {
    "convergence": "Settled",
    "sources": "Sources found",
    "contrast": "Contrast (method's cost)",
    "open": "Gate open",
    "pinned": "Tied to an example",
    "components": "Spectral components",
    "spectra": "Learned spectra",
}
SHARES = ("separation", "activity", "convergence", "open", "pinned")
"""The readings that run from 0 to 1."""
ONLY_PLOTTED = ("activity", "convergence", "open", "pinned", "components")
"""They say how a method works, and not how the result is. A track leaves them out."""
_PRESET = re.compile(r"preset ('?)([\w-]+)\1(?![\w-]|\.\w)")
_FIELDS = {"array": "Array", "late": "Late channels", "rate": "Rate", "tracks": "Audio tracks"}
_FOR_THE_WINDOW: dict[str, str | Callable[[re.Match[str]], str]] = {
    r" (?:and see|from) `rtbss devices`| See `rtbss devices`\.": "",
    r" Leave --save-model out\.": "",
    r" If it is raw PCM, give its format, as in --raw [^)]*\)\.": "",
    r"Write plugin\.parameter; see `rtbss plugins`": "Write it as in room.dereverb=0",
    r"give --tracks all or a list of their numbers": "set Audio tracks to all, in Setup or More settings",
    r"Give one with --input, or leave it out": "Choose a file as the Input, or empty that field in Setup",
    r"Output(s?) (?=\d)": r"Source\1 ",
    r"output(s?) (?=\d)": r"source\1 ",
    r"(\d+) (source|channel)\(s\)": lambda found: f"{found[1]} {found[2]}{'s' * (found[1] != '1')}",
    r"auto source\(s\)": "as many sources as it finds",
    r"--rate is for devices(.*) Leave it out": r"A rate is for devices\1 Set Rate back in Setup",
    r"--virtual-mics needs": "A virtual microphone needs",
    r", with `rtbss devices`": "",
    r"give --output-device": "choose in Setup, under Output device,",
    r"give --monitor": "choose under Output",
    r"(?:give|start `rtbss gui` with) --preset ([\w-]+)": r"use the preset \1",
    r"(?:give|start `rtbss gui` with) --(array|late|rate|tracks)(?: (\S*[^\s.,;]))?": lambda found: (
        f"set {_FIELDS[found[1]]}{f' to {found[2]}' if found[2] else ''} in Setup or More settings"
    ),
    r"--preset ([\w-]+)": r"the preset \1",
    r"--sources (\d+)": r"Sources at \1",
    r"--sources auto": "Sources at Count them",
    r"--channels (\d[\d,-]*)": r"Channels set to \1",
    r"--late\b": "Late channels",
    r"--tracks\b": "Audio tracks",
    r"--sources\b": "Sources",
    r"--channels\b": "Channels",
}


def title_of(name: str) -> str:
    """Of a built-in preset or plugin. Any other keeps its name."""
    return _TITLES.get(name, name)


def titled_name(name: str) -> str:
    """With the name that the manual and the commands use."""
    title = title_of(name)
    return title if title.casefold() == name.casefold() else f"{title} ({name})"


def situation_in_words(name: str) -> str:
    return _SITUATIONS.get(name) or f"{SITUATIONS[name]}."


def parameter_label(name: str) -> str:
    return _PARAMETERS.get(name) or name.replace("_", " ").capitalize()


def gap_in_words(seconds: float, cause: str) -> str:
    return f"{seconds:.2f} s are missing from the tracks ({_GAP_CAUSES.get(cause, cause)})."


def gain_in_words(decibels: int) -> str:
    return f"{decibels:+d} dB" if decibels else "0 dB"


def reading_label(reading: Reading) -> str:
    return _READINGS.get(reading.name) or reading.name.replace("_", " ").capitalize()


def in_words(reading: Reading, value: float) -> str:
    """Empty while it is unknown."""
    if not math.isfinite(value):
        return ""
    if reading.name == "direction":
        return f"at {round(value)}°"
    if reading.name == "separation":
        return f"{grade(value)} separation"
    figure = f"{value:.0f}" if reading.unit == "dB" else f"{value:.3g}"
    return f"{reading_label(reading).lower()} {figure} {reading.unit}".rstrip()


def for_window(text: str) -> str:
    """A message that was worded for the command line, naming the window's controls in place of flags."""
    return _PRESET.sub(
        lambda found: f'preset "{title_of(found[2])}"' if found[2] in _TITLES else found[0],
        _without_flags(text),
    )


def _without_flags(text: str) -> str:
    for pattern, words in _FOR_THE_WINDOW.items():
        text = re.sub(rf"(?<![\w/\\-]){pattern}" if pattern[0] not in " ," else pattern, words, text)
    return text


def advised_preset(text: str, presets: Container[str]) -> str | None:
    """The first of those presets that the text names."""
    return next((name for _, name in _PRESET.findall(_without_flags(text)) if name in presets), None)


def clock(seconds: float, decimals: int = 0) -> str:
    """As in 1:05 or 1:02:03."""
    whole, fraction = divmod(math.floor(seconds * 10**decimals + 1e-6), 10**decimals)
    minutes, rest = divmod(whole, 60)
    start = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{start}:{rest:02}" + (f".{fraction:0{decimals}}" if decimals else "")
