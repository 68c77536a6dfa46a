"""`rtbss live`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtbss.cli import options
from rtbss.errors import UsageError


def live(
    device: options.Device = None,
    input_path: Annotated[
        str | None,
        Option(
            "--input", metavar="FILE|-", help="Play a file at its own pace, or read a WAV stream from a pipe."
        ),
    ] = None,
    rate: options.Rate = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", help="End after this long.")] = None,
    record: Annotated[
        Path | None, Option(metavar="DIR", help="Record the input and each source here.")
    ] = None,
    monitor: Annotated[
        str | None,
        Option(metavar="DEVICE", help="Listen on this output. Use headphones, or it will feed back."),
    ] = None,
    output_device: Annotated[
        str | None, Option(metavar="DEVICE", help="Play each source on its own channel of this output.")
    ] = None,
    output: Annotated[
        str | None, Option(metavar="-", help="Write the sources to a pipe, as one WAV stream.")
    ] = None,
    raw_output: Annotated[bool, Option("--raw-output", help="Leave the WAV header off --output.")] = False,
    virtual_mics: Annotated[
        bool, Option("--virtual-mics", help="Offer each source to other programs as a microphone.")
    ] = False,
    preset: options.Preset = None,
    sources: options.Sources = None,
    channels: options.Channels = None,
    array: options.Array = None,
    tracks: options.Tracks = None,
    late: options.Late = None,
    params: options.Set = None,
    model: options.Model = None,
    save_model: options.SaveModel = None,
    examples: options.Example = None,
    raw: options.Raw = None,
    encoding: options.Format = "float",
    overwrite: options.Overwrite = False,
    mix: options.Mix = False,
    buffer: Annotated[
        float | None,
        Option(metavar="MS", min=1, max=500, help="An output's reserve. Raise it if the sound breaks up."),
    ] = None,
    reconnect: Annotated[
        float, Option(metavar="SECONDS", min=0, help="How long to wait for a device that has gone.")
    ] = 30,
) -> None:
    """Separate a microphone array, a file or a pipe while it sounds."""
    if input_path is not None and device is not None:
        raise UsageError("--device and --input both name the input. Give one of them.")
    if raw is not None and input_path is None:
        raise UsageError("--raw describes a file or a pipe. Give --input too.")
    if output not in (None, "-"):
        raise UsageError("--output takes only -, for standard output. To write files, use --record DIR.")
    if mix and record is None:
        raise UsageError("--mix is part of a recording. Give --record DIR too.")
    if raw_output and output is None:
        raise UsageError("--raw-output describes a pipe. Give --output - too.")
    if duration is not None and not 0 < duration < 1e9:
        raise UsageError(f"--duration must be a number of seconds above 0, not {duration:g}.")
    if not ((buffer is None or buffer >= 1) and reconnect >= 0):
        raise UsageError("--buffer and --reconnect must be numbers.")
    from rtbss.cli.live_run import run
    from rtbss.host.config.options import InputSpec

    spec = InputSpec("device", device or "")
    if input_path is not None:
        spec = InputSpec("pipe") if input_path == "-" else InputSpec("file", input_path)
    shared = preset, sources, channels, params, model, save_model, examples, raw, encoding, overwrite, array
    chosen = options.run_options(
        *shared,
        tracks=tracks,
        late=late,
        mix=mix,
        input=spec,
        samplerate=rate,
        duration=duration,
        record=record,
        monitor=monitor,
        output_device=output_device,
        monitor_buffer=buffer and buffer / 1000,
        pipe_header=not raw_output,
        virtual_mics=virtual_mics,
        reconnect=reconnect,
        may_reselect=True,
    )
    run(chosen, to_pipe=output is not None)
