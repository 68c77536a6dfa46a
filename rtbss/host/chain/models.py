"""Saved models: a NumPy archive of plain arrays, never a pickle.

It holds `format`, and for each plugin that has learned something `ID/setup` (rate, channels, outputs)
and its own arrays as `ID/model/NAME`.
"""

import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.errors import Fault, UsageError
from rtbss.host.chain.instance import PluginInstance
from rtbss.host.config.checks import check_path
from rtbss.io.atomic import replacing
from rtbss.plugin import Plugin

FORMAT = 1
MAX_BYTES = 1 << 29


def _setup_of(instance: PluginInstance) -> list[int]:
    return [instance.plugin.setup.samplerate, instance.plugin.setup.channels, instance.plugin.outputs]


def check_saving(preset: str, instances: Sequence[PluginInstance]) -> None:
    """Before the run, and not after an hour of it."""
    if all(type(instance.plugin).export_model is Plugin.export_model for instance in instances):
        raise UsageError(
            f"There is no model to save: the preset {preset!r} keeps none. Leave --save-model out."
        )


def previous_model(path: Path) -> Path:
    """Where a model is kept when the run that started from it saves under its name."""
    return path.with_name(f"{path.name}.previous")


def save_model(
    path: str | os.PathLike[str], instances: Sequence[PluginInstance], *, keeps_previous: bool = False
) -> None:
    path = check_path(path, "The model")
    arrays: dict[str, Any] = {}
    for instance in instances:
        if model := instance.export_model():
            arrays[f"{instance.step.id}/setup"] = np.array(_setup_of(instance))
            arrays |= {f"{instance.step.id}/model/{name}": array for name, array in model.items()}
    if not arrays:
        raise UsageError("There is no model to save: this preset keeps none, or has heard no source yet.")
    try:
        if keeps_previous:
            with replacing(previous_model(path)) as file:
                file.write(path.read_bytes())
        with replacing(path) as file:
            np.savez(file, format=FORMAT, **arrays)
    except OSError as error:
        raise Fault(f"Cannot write the model {path}: {error.strerror}. Choose another place.") from error


def load_model(path: str | os.PathLike[str], instances: Sequence[PluginInstance]) -> None:
    arrays = _read(Path(path))
    takers = [instance for instance in instances if f"{instance.step.id}/setup" in arrays]
    if not takers:
        owners = ", ".join(key.removesuffix("/setup") for key in arrays if key.endswith("/setup"))
        raise UsageError(f"The model {path} is for {owners or 'no plugin'}. Use the preset that saved it.")
    for instance in takers:
        saved = arrays[f"{instance.step.id}/setup"].ravel().tolist()
        if saved != _setup_of(instance):
            raise UsageError(
                f"The model {path} was learned with [rate, channels, sources] {saved}, and this run has "
                f"{_setup_of(instance)}. Use the same, or learn a new model."
            )
        prefix = f"{instance.step.id}/model/"
        instance.import_model(
            {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
        )


def _read(path: Path) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it is too large")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
        version = int(arrays["format"])
    except OSError as error:
        raise UsageError(f"Cannot read the model {path}: {error.strerror}. Check the path.") from error
    except Exception as error:  # zipfile, its codecs and NumPy have a dozen kinds for a damaged file
        raise UsageError(f"{path} is not a whole rtbss model ({error}). Save it again.") from error
    if version != FORMAT:
        raise UsageError(
            f"The model {path} has format {version} and this rtbss reads {FORMAT}. Upgrade rtbss."
        )
    return arrays
