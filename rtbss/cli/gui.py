"""`rtbss gui`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtbss.cli import options
from rtbss.errors import UsageError


def gui(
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
) -> None:
    """See, hear and record the separated sources in a window."""
    if (device is not None) + (input_path is not None) + demo > 1:
        raise UsageError("--device, --input and --demo each name the input. Give one of them.")
    if str(input_path) == "-":
        raise UsageError("The window does not read pipes. Give a file, or use `rtbss live --input -`.")
    from rtbss.gui.plan import DEMO, Origin, Wishes
    from rtbss.host.diagnostics.qt import check_requirements
    from rtbss.host.config.channels import parse_channels
    from rtbss.host.config.presets import load_preset

    origin = DEMO if demo else None
    if device is not None:
        origin = Origin("device", device)
    elif input_path is not None:
        origin = Origin("file", str(input_path.absolute()))
    values = options.parse_params(params)
    wishes = Wishes(
        origin,
        None if channels is None else tuple(parse_channels(channels)),
        None if preset is None else load_preset(preset).with_params(values),
        None if sources is None else options.parse_sources(sources),
        values,
    )
    check_requirements()
    from rtbss.gui.app import run

    run(wishes)
