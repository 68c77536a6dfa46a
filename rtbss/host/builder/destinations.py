"""Refuses, before any work, what a run could not write or would destroy by writing."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rtbss.errors import UsageError
from rtbss.host.chain.models import previous_model
from rtbss.host.config.options import RunOptions
from rtbss.host.config.remedies import how_to_overwrite
from rtbss.io.record.session import MIX, check_folder, check_mix, is_recorded_name


def check_destinations(options: RunOptions, folder: Path | None, inputs: Sequence[Path] = ()) -> None:
    """`folder` is that of the recording, and `inputs` are sound files that the options do not name."""
    reading = [*inputs, *options.files_read()]
    if folder is not None:
        with_model, how = [*reading, *filter(None, [options.model])], how_to_overwrite(options.caller)
        check_folder(folder, overwrite=options.overwrite, reading=with_model, how=how)
        if options.mix:
            check_mix(folder, overwrite=options.overwrite, reading=with_model, how=how)
    if options.save_model is not None:  # it may be the model that the run starts from, to go on learning
        _check_model_path(options.save_model, folder, reading, options.overwrite)
        if options.updates_model:
            _check_model_path(previous_model(options.save_model), folder, reading, options.overwrite)
    for path in reading if options.pipe is not None else ():
        with suppress(OSError):
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(options.pipe or 0)):
                raise UsageError(f"Standard output goes to {path}, which this run reads. Send it elsewhere.")


def _check_model_path(path: Path, folder: Path | None, reading: Sequence[Path], overwrite: bool) -> None:
    try:
        parent = path.absolute().parent
        if path.is_dir() or not (parent.is_dir() and os.access(parent, os.W_OK)):
            raise UsageError(
                f"Cannot save the model as {path}. Give a file in a folder that exists and can be written."
            )
        if path.exists() and any(source.exists() and path.samefile(source) for source in reading):
            raise UsageError(f"{path} is this run's input, and would be replaced. Save the model elsewhere.")
        is_in_folder = folder is not None and parent.resolve() == folder.resolve()
        is_recorded = is_recorded_name(path.name) or path.name == MIX
        if (is_in_folder and is_recorded) or (folder and path.resolve() == folder.resolve()):
            raise UsageError(f"{path} is part of this run's recording. Give the model another name.")
        if path.exists() and not overwrite:
            raise UsageError(f"{path} exists. Save the model elsewhere, or add --overwrite.")
    except OSError as error:
        raise UsageError(
            f"Cannot save the model as {path}: {error.strerror}. Choose another name."
        ) from error
