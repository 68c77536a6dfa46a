"""Turns what the user asked to listen to into an input, not yet open, and the channels to take from it."""

from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

from rtbss.errors import UsageError
from rtbss.host.channels import checked_channels
from rtbss.host.checks import MAX_CHANNELS, checked_setup
from rtbss.io import demo
from rtbss.io.capture import DeviceInput
from rtbss.io.devices import find_device
from rtbss.io.files import open_audio
from rtbss.io.paced import PrefetchedInput
from rtbss.io.pcm import PcmFormat
from rtbss.io.pieces import Input
from rtbss.io.pipes import pipe_input
from rtbss.io.slices import excerpts
from rtbss.plugin import Audio


@dataclass(frozen=True)
class Choice:
    source: Input
    channels: list[int]
    """Counted from 0."""
    remarks: tuple[str, ...] = ()
    """What was decided for the user, who should be told."""
    sample: Audio | None = None
    """Some of the picked channels' sound, where that is to be had in advance."""


def from_device(
    name: str | None, channels: list[int] | None, samplerate: int | None, *, patience: float
) -> Choice:
    device = find_device(name, "input")
    rate = checked_setup(device.samplerate if samplerate is None else samplerate, 1, 1).samplerate
    count, remarks = device.inputs, []
    picked = checked_channels(channels, count, repr(device.name))
    if not device.inputs_known:
        picked = channels or [0, 1]
        if channels is None:
            remarks.append(
                f"{device.name!r} does not say how many channels it has. Give --channels to use more than 2."
            )
    if not device.inputs_known or count > MAX_CHANNELS:
        count = max(picked) + 1
    return Choice(DeviceInput(device, count, rate, patience=patience), picked, tuple(remarks))


def from_file(path: Path, channels: list[int] | None, raw: PcmFormat | None = None) -> Choice:
    file = open_audio(path, raw)
    try:
        picked = checked_channels(channels, file.channels, str(path))
    except UsageError:
        file.close()
        raise
    source = PrefetchedInput(
        file.name, file.samplerate, file.channels, file.pieces(), paced=True, release=file.close
    )
    return Choice(source, picked, sample=excerpts(file, file.samplerate)[:, picked])


def from_pipe(channels: list[int] | None, raw: PcmFormat | None) -> Choice:
    source = pipe_input(raw)
    return Choice(source, checked_channels(channels, source.channels, "Standard input"))


def from_demo(scene: demo.Scene, *, looped: bool = False) -> Choice:
    count = scene.mixture.shape[1]
    pieces = repeat(scene.mixture) if looped else [scene.mixture]
    return Choice(PrefetchedInput("the demo", demo.SAMPLERATE, count, pieces, paced=True), list(range(count)))
