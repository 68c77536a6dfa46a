"""Turns what the user asked to listen to into an input, not yet open, and the channels to take from it."""

from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

from numpy.typing import NDArray

from rtbss.errors import UsageError
from rtbss.host.config.arrays import NO_ARRAY, Array, recognise
from rtbss.host.config.channels import checked_channels
from rtbss.host.config.checks import MAX_CHANNELS, checked_setup
from rtbss import demo
from rtbss.io.device.capture import DeviceInput
from rtbss.io.device.devices import Device, find_device, list_devices
from rtbss.io.read.files import open_audio
from rtbss.io.read.prefetch import PrefetchedInput
from rtbss.io.read.pcm import PcmFormat
from rtbss.io.blocks import Input
from rtbss.io.record.pipe import pipe_input
from rtbss.io.read.slices import excerpts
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
    positions: NDArray | None = None
    """Of the picked channels' microphones, (channels, 3) in metres, where they are known."""


def from_device(
    name: str | None,
    channels: list[int] | None,
    samplerate: int | None,
    *,
    patience: float,
    array: Array | None = None,
) -> Choice:
    """Without `array`, a known one is recognised by the device's name."""
    device = find_device(name, "input")
    remarks = []
    if array is None and (array := recognise(device)):
        remarks.append(f"Recognised the {array.description}, and using its profile {array.name}.")
    elif array is None and name is None:
        remarks += _arrays_passed_over()
    array = array or NO_ARRAY
    usual_rate = array.samplerate or device.samplerate
    rate = checked_setup(usual_rate if samplerate is None else samplerate, 1, 1).samplerate
    count = device.inputs
    if not device.inputs_known or count > MAX_CHANNELS:
        count = _channels_to_open(device, channels, array)
        if channels is None and array == NO_ARRAY and not device.inputs_known:
            remarks.append(
                f"{device.name!r} does not say how many channels it has. Give --channels to use more than 2."
            )
    if count < (array.channels or 0):
        if channels is None:
            raise array.too_few(count, repr(device.name))
        remarks.append(f"It has {count} channel(s) and the profile is for {array.channels}. {array.advice}")
        array = NO_ARRAY
    picked, positions = array.pick(channels, count, repr(device.name))
    source = DeviceInput(device, count, rate, patience=patience)
    return Choice(source, picked, tuple(remarks), positions=positions)


def _channels_to_open(device: Device, channels: list[int] | None, array: Array) -> int:
    """For a device that offers more than it has, or more than rtbss takes."""
    wanted = channels or list(array.microphones or range(len(array.positions or ()) or 2))
    return max(max(checked_channels(wanted, device.inputs, repr(device.name))) + 1, array.channels or 0)


def _arrays_passed_over() -> list[str]:
    return [
        f"The {array.description} is not the default input. To use it, give --device {device.index}."
        for device in list_devices()
        if device.inputs and (array := recognise(device))
    ][:1]


def from_file(
    path: Path, channels: list[int] | None, raw: PcmFormat | None = None, *, array: Array | None = None
) -> Choice:
    file = open_audio(path, raw)
    try:
        picked, positions = (array or NO_ARRAY).pick(channels, file.channels, str(path))
    except UsageError:
        file.close()
        raise
    source = PrefetchedInput(
        file.name, file.samplerate, file.channels, file.pieces(), paced=True, release=file.close
    )
    remarks = tuple(f"Warning: {warning}" for warning in file.warnings)
    return Choice(source, picked, remarks, excerpts(file, file.samplerate)[:, picked], positions)


def from_pipe(channels: list[int] | None, raw: PcmFormat | None, *, array: Array | None = None) -> Choice:
    source = pipe_input(raw)
    picked, positions = (array or NO_ARRAY).pick(channels, source.channels, "Standard input")
    return Choice(source, picked, positions=positions)


def from_demo(scene: demo.Scene, *, looped: bool = False) -> Choice:
    count = scene.mixture.shape[1]
    pieces = repeat(scene.mixture) if looped else [scene.mixture]
    source = PrefetchedInput("the demo", demo.SAMPLERATE, count, pieces, paced=True)
    return Choice(source, list(range(count)), positions=demo.MICROPHONES)
