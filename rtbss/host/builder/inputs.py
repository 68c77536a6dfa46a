"""Finds the input that the options name, and picks its channels. Nothing is opened for recording yet."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from itertools import repeat
from pathlib import Path

from numpy.typing import NDArray

from rtbss import demo
from rtbss.audio import MAX_CHANNELS, Audio
from rtbss.errors import UsageError
from rtbss.events import Event
from rtbss.host.config.arrays import NO_ARRAY, Array, recognise
from rtbss.host.config.channels import check_channels
from rtbss.host.config.checks import check_setup
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import load_preset
from rtbss.host.config.remedies import how_to_give
from rtbss.io.blocks import Input
from rtbss.io.device.capture import DeviceInput
from rtbss.io.device.devices import MME, WASAPI, Device, find_device, list_devices
from rtbss.io.device.virtual import remove_abandoned
from rtbss.io.read.joining import open_file
from rtbss.io.read.prefetch import PrefetchedInput
from rtbss.io.read.slices import excerpts
from rtbss.io.record.pipe import pipe_input

_LOOPED_DEMO_SECONDS = 30
_MAX_PROCESSED_CHANNELS = 2


@dataclass(frozen=True)
class PickedInput:
    input: Input
    channels: list[int]
    """Counted from 0."""
    positions: NDArray | None = None
    """Of the picked channels' microphones, (channels, 3) in metres, where they are known."""
    events: tuple[Event, ...] = ()
    sample: Audio | None = None
    """Some of the picked channels' sound, where that is to be had in advance."""


def pick_input(options: RunOptions) -> PickedInput:
    """Options that name no input get the default device."""
    spec = options.input
    if options.tracks is not None and (spec is None or spec.kind != "file" or _is_stream(Path(spec.name))):
        raise UsageError("--tracks picks the audio tracks of a file. Give one with --input, or leave it out.")
    if spec is None or spec.kind == "device":
        return _from_device(spec.name or None if spec else None, options)
    if spec.kind == "demo":
        return from_demo(repeat(_looped_demo(wants_meeting(options))), options)
    path = Path(spec.name) if spec.kind == "file" else None
    picked = _from_pipe(path, options) if path is None or _is_stream(path) else _from_file(path, options)
    if options.samplerate not in (None, picked.input.samplerate):
        picked.input.close()
        raise UsageError(
            f"--rate is for devices, and this input has {picked.input.samplerate} Hz. Leave it out."
        )
    return picked


def pick_channels(options: RunOptions, count: int, owner: str) -> tuple[list[int], NDArray | None]:
    """Of the `count` channels that `owner` has, those to use, and their positions if all are known."""
    return (options.array or NO_ARRAY).pick(options.channels, count, owner, options.caller)


def pick_columns(options: RunOptions, count: int) -> tuple[list[int], NDArray | None]:
    """As `pick_channels`, for audio that a program hands over, and can cut for itself."""
    array = options.array or NO_ARRAY
    if array.microphones is None and array.positions is not None and len(array.positions) != count:
        raise UsageError(
            f"The array {array.name!r} has {len(array.positions)} positions, and the audio has {count} "
            "channel(s). Give it a column for each position."
        )
    return pick_channels(options, count, "The audio")


def wants_meeting(options: RunOptions) -> bool:
    """Whether the demo should play turns: a preset for conversations has to hear each person alone."""
    chain = () if options.preset is None else load_preset(options.preset).chain
    return any(step.plugin == "conversation" for step in chain)


@cache
def _looped_demo(is_meeting: bool) -> Audio:
    return (demo.meeting_scene() if is_meeting else demo.demo_scene(_LOOPED_DEMO_SECONDS)).mixture


def from_demo(mixtures: Iterable[Audio], options: RunOptions) -> PickedInput:
    picked = check_channels(options.channels, len(demo.MICROPHONES), "The demo")
    paced = PrefetchedInput("the demo", demo.SAMPLERATE, len(demo.MICROPHONES), mixtures, paced=True)
    return PickedInput(paced, picked, demo.MICROPHONES[picked] if picked[1:] else None)


def _from_device(name: str | None, options: RunOptions) -> PickedInput:
    """Without an array in the options, a known one is recognised by the device's name."""
    remove_abandoned()  # before one of them can be taken for the default input
    device, array, notes = find_device(name, "input"), options.array, []
    if array is None and (array := recognise(device)):
        notes.append(f"Recognised the {array.description}, and using its profile {array.name}.")
    elif array is None and name is None:
        notes += _arrays_passed_over(options)
    if name is None and device.is_loopback and array is None:
        notes.append(
            f"The default input, {device.name!r}, carries what an output plays, and is no microphone."
        )
    array = array or NO_ARRAY
    usual_rate = array.samplerate or device.samplerate
    rate = check_setup(usual_rate if options.samplerate is None else options.samplerate, 1, 1).samplerate
    count = device.inputs
    if not device.inputs_known or count > MAX_CHANNELS:
        count = _channels_to_open(device, options, array)
        if options.channels is None and array == NO_ARRAY and not device.inputs_known:
            remedy = how_to_give(options.caller, "channels")
            notes.append(
                f"{device.name!r} does not say how many channels it has. To use more than 2, {remedy}."
            )
    if count < (array.channels or 0):
        array = replace(array, advice=advice_on_missing_channels(device, array))
        if options.channels is None:
            raise array.too_few(count, repr(device.name), options.caller)
        notes.append(f"It has {count} channel(s) and the profile is for {array.channels}. {array.advice}")
        array = NO_ARRAY
    notes += filter(None, [array.caution])
    picked, positions = pick_channels(replace(options, array=array), count, repr(device.name))
    events = tuple(Event("info", note) for note in notes)
    if device.endpoint is not None and device.endpoint.is_muted:
        events += (Event("input", f"{device.name!r} is muted. Unmute it in the sound settings."),)
    return PickedInput(
        DeviceInput(device, count, rate, patience=options.reconnect), picked, positions, events
    )


def advice_on_missing_channels(device: Device, array: Array) -> str:
    """The system hides channels more often than firmware does, and no firmware gives three to five."""
    if device.endpoint is not None:
        advice = (
            "The sound server's profile for the card may leave channels out: choose Multichannel Input or "
            "Pro Audio in the sound settings, or under Configuration in pavucontrol."
        )
    elif device.api in (WASAPI, MME):
        advice = (
            "Windows may leave channels out: in Sound settings, choose the microphone's format with the most "
            "channels, and turn its enhancements off."
        )
    else:
        return array.advice
    return f"{advice} {array.advice}".strip() if device.inputs <= _MAX_PROCESSED_CHANNELS else advice


def _channels_to_open(device: Device, options: RunOptions, array: Array) -> int:
    """For a device that offers more than it has, or more than rtbss takes."""
    wanted = options.channels or array.microphones or range(len(array.positions or ()) or 2)
    return max(max(check_channels(wanted, device.inputs, repr(device.name))) + 1, array.channels or 0)


def _arrays_passed_over(options: RunOptions) -> list[str]:
    return [
        f"The {array.description} is not the default input. "
        f"To use it, {how_to_give(options.caller, 'device', device.index)}."
        for device in list_devices()
        if device.inputs and (array := recognise(device))
    ][:1]


def _from_file(path: Path, options: RunOptions) -> PickedInput:
    file = open_file(path, options.raw, options.tracks)
    with ExitStack() as opened:
        opened.callback(file.close)
        picked, positions = pick_channels(options, file.channels, str(path))
        opened.pop_all()
    paced = PrefetchedInput(
        file.name, file.samplerate, file.channels, file.blocks(), paced=True, release=file.close
    )
    events = tuple(Event("input", warning) for warning in file.warnings)
    events += tuple(Event("info", note) for note in file.notes)
    return PickedInput(paced, picked, positions, events, excerpts(file, file.samplerate)[:, picked])


def _is_stream(path: Path) -> bool:
    """A named pipe or the like, which may never end and so cannot be read in advance."""
    try:
        return path.is_fifo() or path.is_char_device()
    except OSError:
        return False


def _from_pipe(path: Path | None, options: RunOptions) -> PickedInput:
    # Someone who listens needs a named pipe at its own pace, as they would a file.
    is_played = options.monitor is not None or options.output_device is not None
    is_heard = is_played or options.virtual_mics or options.caller == "window"
    pipe = pipe_input(options.raw, path, paced=path is not None and is_heard)
    with ExitStack() as opened:
        opened.callback(pipe.close)
        picked = pick_channels(options, pipe.channels, str(path or "Standard input"))
        opened.pop_all()
    return PickedInput(pipe, *picked)
