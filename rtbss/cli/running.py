"""One run of `rtbss live`, from opening the input to the closing summary."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbss.cli.meters import ending_signals, status_line, watch
from rtbss.cli.terminal import say
from rtbss.errors import Fault, UsageError
from rtbss.host.builder import inputs
from rtbss.host.config.checks import checked_setup
from rtbss.host.config.selection import choose_preset, needs_sample
from rtbss.host.analysis.doa import directions_line
from rtbss.host.engine.engine import Engine
from rtbss.host.offline.jobs import Settings
from rtbss.io.record.pipe import PipeOutput, reserved_stdout
from rtbss.io.record.session import check_folder
from rtbss.io.device.virtual import VirtualMicrophones, remove_abandoned

_LISTENING_SECONDS = 3


@dataclass(frozen=True)
class Request:
    device: str | None
    input: str | None
    rate: int | None
    duration: float | None
    record: Path | None
    monitor: str | None
    to_pipe: bool
    headerless: bool
    virtual_mics: bool
    buffer_ms: float
    reconnect: float


def run(request: Request, settings: Settings) -> None:
    with ExitStack() as outlets:
        pipe = outlets.enter_context(reserved_stdout()) if request.to_pipe else None
        _run(request, settings, pipe, outlets)


def _run(request: Request, settings: Settings, pipe: int | None, outlets: ExitStack) -> None:
    """`outlets` gets what the processing thread writes to, which must outlast the engine."""
    if request.record is not None:
        reading = (
            [] if request.input is None else [Path("/dev/stdin" if request.input == "-" else request.input)]
        )
        check_folder(request.record, overwrite=settings.overwrite, reading=reading + settings.files_read())
    choice = _input(request, settings)
    setup = checked_setup(choice.source.samplerate, len(choice.channels), settings.sources)
    preset = choose_preset(settings.preset, setup, settings.params, choice.sample)
    # A pipe's reader is promised one stream, and parameters and models belong to one preset.
    is_fixed = request.to_pipe or settings.params or settings.model or choice.sample is not None
    undecided = needs_sample(settings.preset, setup) and not is_fixed
    engine = Engine(
        choice.source,
        preset,
        settings.sources,
        channels=choice.channels,
        model=settings.model,
        examples=settings.example_audio(setup.samplerate),
        duration=request.duration,
        history=_LISTENING_SECONDS if undecided else 0,
        positions=choice.positions,
    )
    with ending_signals() as signals, engine:
        _connect(engine, request, settings, pipe, outlets)
        _announce(engine, choice, request)

        def should_end() -> bool:
            nonlocal undecided
            undecided = undecided and not _decide(engine, settings)
            return bool(signals)

        watch(engine, should_end)
        _finish(engine, request, settings)


def _input(request: Request, settings: Settings) -> inputs.Choice:
    if request.input is None:
        remove_abandoned()  # before one of them can be taken for the default input
        return inputs.from_device(
            request.device, settings.channels, request.rate, patience=request.reconnect, array=settings.array
        )
    if request.input == "-":
        choice = inputs.from_pipe(settings.channels, settings.raw, array=settings.array)
    else:
        choice = inputs.from_file(Path(request.input), settings.channels, settings.raw, array=settings.array)
    if request.rate not in (None, choice.source.samplerate):
        choice.source.close()
        raise UsageError(
            f"--rate is for devices, and this input has {choice.source.samplerate} Hz. Leave it out."
        )
    return choice


def _connect(
    engine: Engine, request: Request, settings: Settings, pipe: int | None, outlets: ExitStack
) -> None:
    rate, outputs = engine.source.samplerate, engine.chain.outputs
    if request.monitor is not None:
        engine.listen(request.monitor, request.buffer_ms / 1000)
    if request.virtual_mics:
        microphones = outlets.enter_context(closing(VirtualMicrophones(outputs, rate)))
        engine.add_outlet(microphones)
        say(f"Other programs can now record from {', '.join(microphones.names)}.")
    if pipe is not None:
        engine.add_writer(PipeOutput(pipe, rate, outputs, settings.encoding, headerless=request.headerless))
    if request.record is not None:  # last, so that no refusal leaves an empty recording behind
        engine.record(request.record, encoding=settings.encoding, overwrite=settings.overwrite)


def _announce(engine: Engine, choice: inputs.Choice, request: Request) -> None:
    for remark in choice.remarks:
        say(remark)
    numbers = ",".join(str(channel + 1) for channel in engine.channels)
    say(
        f"Listening to {engine.source.name}, channel(s) {numbers} at {engine.source.samplerate} Hz, "
        f"with the preset {engine.chain.preset.name}."
    )
    if request.record is None and request.monitor is None and not (request.to_pipe or request.virtual_mics):
        say("Nothing is kept. Add --record DIR to record, or --monitor DEVICE to listen.")


def _decide(engine: Engine, settings: Settings) -> bool:
    """Choose the preset again once there is sound to judge by. False until then."""
    heard = [piece.input for _, piece in engine.recent() if piece.input is not None and piece.input.any()]
    if sum(len(audio) for audio in heard) < (_LISTENING_SECONDS - 1) * engine.source.samplerate:
        return False
    preset = choose_preset(None, engine.chain.setup, None, np.concatenate(heard))
    if preset.name != engine.chain.preset.name:
        say(f"The channels are a panned mix. Changing to the preset {preset.name}.")
        engine.change(preset, settings.sources)
    return True


def _finish(engine: Engine, request: Request, settings: Settings) -> None:
    is_troubled = engine.snapshot.trouble
    engine.stop()
    for notice in engine.notices():
        if notice != str(engine.error):
            say(f"Warning: {notice}")
    say(status_line(engine.snapshot))
    if "directions" in engine.details:
        say(directions_line(engine.details["directions"]))
    if request.record is not None:
        say(f"The recording is in {request.record}.")
    if settings.save_model is not None:
        engine.save_model(settings.save_model)
    if engine.error is not None:
        raise engine.error
    if is_troubled:
        raise Fault(
            f"{engine.source.name!r} stopped delivering sound before the end. Check its cable and driver."
        )
