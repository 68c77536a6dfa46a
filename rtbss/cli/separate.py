"""`rtbss separate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtbss.cli import options
from rtbss.errors import UsageError


def separate(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Several are a batch, with a subfolder each.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder for the sources.")],
    live: Annotated[
        bool, Option("--live", help="Give what the live path would, and never look ahead.")
    ] = False,
    mics: Annotated[bool, Option("--mics", help="The files are the channels of one recording.")] = False,
    preset: options.Preset = None,
    sources: options.Sources = "2",
    channels: options.Channels = None,
    params: options.Set = None,
    model: options.Model = None,
    save_model: options.SaveModel = None,
    examples: options.Example = None,
    raw: options.Raw = None,
    encoding: options.Format = "float",
    overwrite: options.Overwrite = False,
) -> None:
    """Separate whole files, at the best quality."""
    is_batch = len(files) > 1 and not mics
    if is_batch and save_model is not None:
        raise UsageError("--save-model keeps the model of one recording. Give one file, or add --mics.")
    from rtbss.cli import batch
    from rtbss.host.jobs import Job

    settings = options.settings(
        preset, sources, channels, params, model, save_model, examples, raw, encoding, overwrite
    )
    if is_batch:
        batch.run_batch(files, output, settings, live=live)
    else:
        batch.run_one(Job(tuple(files), output, settings, live))
