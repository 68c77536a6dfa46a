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
    as_batch: Annotated[
        bool, Option("--batch", help="Treat even a single file as a batch: give it a subfolder, and resume.")
    ] = False,
    jobs: Annotated[
        int | None,
        Option(
            "--jobs", "-j", metavar="N", min=1, help="Files to work on at once. By default one for each core."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster, which must see the same files.")
    ] = None,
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
) -> None:
    """Separate whole files, at the best quality."""
    if as_batch and mics:
        raise UsageError(
            "--mics makes one recording of the files, and --batch one of each. Give one of them."
        )
    is_batch = as_batch or (len(files) > 1 and not mics)
    if is_batch and save_model is not None:
        raise UsageError(
            "--save-model keeps the model of one recording. Give one file without --batch, or add --mics."
        )
    if scheduler is not None and not is_batch:
        raise UsageError(
            "--scheduler spreads a batch, and this is one recording. Leave it out, or add --batch."
        )
    from rtbss.cli import batch
    from rtbss.host.offline.jobs import Job

    shared = preset, sources, channels, params, model, save_model, examples, raw, encoding, overwrite, array
    chosen = options.run_options(*shared, tracks=tracks, late=late, mix=mix)
    if is_batch:
        batch.run_batch(files, output, chosen, live=live, at_once=jobs, scheduler=scheduler)
    else:
        batch.run_one(Job(tuple(files), output, chosen, live))
