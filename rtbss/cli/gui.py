"""`rtbss gui`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtbss.cli import options
from rtbss.errors import UsageError


def gui(
    paths: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE...|DIR]",
            help="A file to separate, or one for each microphone, or a recording's folder to review.",
        ),
    ] = None,
    device: options.Device = None,
    input_path: Annotated[
        Path | None, Option("--input", metavar="FILE", help="Play a file at its own pace.")
    ] = None,
    demo: Annotated[bool, Option("--demo", help="Play two synthetic voices in a simulated room.")] = False,
    preset: options.Preset = None,
    sources: Annotated[
        str | None, Option(metavar="N|auto", help="How many sources to separate. By default as last time.")
    ] = None,
    channels: options.Channels = None,
    params: options.Set = None,
    array: options.Array = None,
    tracks: options.Tracks = None,
    late: options.Late = None,
    rate: options.Rate = None,
    model: options.Model = None,
    examples: options.Example = None,
    raw: options.Raw = None,
) -> None:
    """See, hear and record the separated sources in a window."""
    if (device is not None) + (input_path is not None) + demo > 1:
        raise UsageError("--device, --input and --demo each name the input. Give one of them.")
    if paths and (device is not None or input_path is not None or demo):
        raise UsageError("Give either a file or folder to open, or a live input, and not both.")
    for path in paths or ():
        if not os.path.exists(path):  # noqa: PTH110 (it takes any name without raising)
            raise UsageError(f"There is no file or folder {path}. Check the path.")
    if str(input_path) == "-":
        raise UsageError("The window does not read pipes. Give a file, or use `rtbss live --input -`.")
    from rtbss.host.config.options import DEMO, InputSpec
    from rtbss.host.diagnostics.qt import check_requirements

    spec = DEMO if demo else None
    if device is not None:
        spec = InputSpec("device", device)
    elif input_path is not None:
        spec = InputSpec("file", str(input_path.absolute()))
    overrides = options.run_options(
        preset,
        sources,
        channels,
        params,
        model,
        None,
        examples,
        raw,
        array=array,
        tracks=tracks,
        late=late,
        input=spec,
        samplerate=rate,
    )
    check_requirements()
    from rtbss.gui.app import run

    run(overrides, paths or ())
