"""One run of `rtbss live`, from opening the input to the closing summary."""

from contextlib import ExitStack
from dataclasses import replace

from rtbss.cli.meters import say_status, watch
from rtbss.cli.summary import say_summary
from rtbss.cli.terminal import say
from rtbss.errors import Fault
from rtbss.host.builder import build_engine
from rtbss.host.config.options import RunOptions
from rtbss.host.engine.engine import Engine
from rtbss.host.signals import ending_signals
from rtbss.io.record.pipe import reserved_stdout


def run(options: RunOptions, *, to_pipe: bool) -> None:
    with ExitStack() as opened:
        if to_pipe:
            options = replace(options, pipe=opened.enter_context(reserved_stdout()))
        engine = build_engine(options)
        with ending_signals() as signals, engine:
            _announce(engine, options)
            watch(engine, options, signals)
            _sum_up(engine, options)


def _announce(engine: Engine, options: RunOptions) -> None:
    for event in engine.events.take():
        say(str(event))
    numbers = ",".join(str(channel + 1) for channel in engine.channels)
    say(
        f"Listening to {engine.input.name}, channel(s) {numbers} at {engine.input.samplerate} Hz, "
        f"with the preset {engine.chain.preset.name}."
    )
    destinations = options.record, options.monitor, options.output_device, options.pipe
    if all(one is None for one in destinations) and not options.virtual_mics:
        say("Nothing is kept. Add --record DIR to record, or --monitor DEVICE to listen.")


def finish(engine: Engine) -> None:
    """Finish the files, and show the summary and the last events."""
    engine.stop()
    if engine.verdict is not None:
        say_summary(engine.verdict.summaries(), engine.snapshot.seconds)
    for event in engine.events.take():
        if event.kind != "sink-failed":  # that is the engine's error
            say(str(event))


def _sum_up(engine: Engine, options: RunOptions) -> None:
    lost = engine.snapshot.lost_input
    finish(engine)
    say_status(engine)
    if options.record is not None:
        say(f"The recording is in {options.record}.")
    error = engine.error or engine.loss
    if error is None and lost is not None:
        error = Fault(f"{lost!r} stopped delivering sound before the end. Check its cable and driver.")
    if (path := options.save_model) is not None:
        if error is not None and path.exists():
            say(f"{path} is left as it was, since the run failed.")
        else:
            engine.save_model(path, keeps_previous=options.updates_model)
    if error is not None:
        raise error
