"""Everything that can be asked of a run. Commands, the window and the Python interface all fill this in."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from pathlib import Path
from typing import Literal

from numpy.typing import ArrayLike

from rtbss.errors import UsageError
from rtbss.host.config.arrays import Array
from rtbss.host.config.checks import check_path
from rtbss.host.config.late_channels import check_late
from rtbss.host.config.presets import Preset, load_preset, preset_names, preview_preset
from rtbss.host.config.remedies import Caller
from rtbss.host.loader.references import Reference
from rtbss.io.read.pcm import PcmFormat


@dataclass(frozen=True)
class InputSpec:
    kind: Literal["device", "file", "pipe", "demo"]
    name: str = ""
    """A device's name or a file's path. The default device has none."""

    @property
    def title(self) -> str:
        if self.kind == "demo":
            return "Demo: synthetic voices"
        return Path(self.name).name if self.kind == "file" else self.name


DEMO = InputSpec("demo")


@dataclass(frozen=True)
class RunOptions:
    """Plain data, so that another process can take it. None leaves a choice to rtbss."""

    input: InputSpec | None = None
    channels: tuple[int, ...] | None = None
    """Counted from 0."""
    preset: str | os.PathLike[str] | Preset | None = None
    sources: int | str | None = None
    params: Mapping[str, object] | None = None
    model: str | os.PathLike[str] | None = None
    examples: Mapping[int, Path | ArrayLike] = field(default_factory=dict)
    array: Array | None = None
    raw: PcmFormat | None = None
    samplerate: int | None = None
    caller: Caller = "command"
    tracks: tuple[int, ...] | Literal["all"] | None = None
    """The audio tracks of a container, counted from 0."""
    late: Mapping[int, float] | None = None
    """From a channel's number (from 1) to the milliseconds by which it arrives late."""

    # What is kept.
    record: Path | None = None
    save_model: Path | None = None
    encoding: str = "float"
    overwrite: bool = False
    mix: bool = False

    # For live runs alone. Times are in seconds.
    duration: float | None = None
    reconnect: float = 30.0
    history: float = 0.0
    """How much recent sound is kept, for drawing it and for recording the past."""
    may_reselect: bool = False
    """Whether a preset that rtbss picked may be replaced once there is sound to judge by."""
    monitor: str | None = None
    output_device: str | None = None
    """Gets each source on a channel of its own."""
    monitor_buffer: float | None = None
    """The reserve of the monitor and of the output device."""
    virtual_mics: bool = False
    pipe: int | None = None
    """The descriptor that gets the outputs as one stream."""
    pipe_header: bool = True

    def __post_init__(self) -> None:
        if self.model is not None:
            check_path(self.model, "model")
        if self.late is not None:
            check_late(self.late)
        is_number = isinstance(self.duration, Real) and not isinstance(self.duration, bool)
        if self.duration is not None and not (is_number and 0 < self.duration < 1e9):
            raise UsageError(f"duration must be a number of seconds above 0, not {self.duration!r}.")

    @property
    def source_count(self) -> int | str:
        """The caller's, or else the preset's, or else 2."""
        if self.sources is not None:
            return self.sources
        return (None if self.preset is None else load_preset(self.preset).sources) or 2

    @property
    def updates_model(self) -> bool:
        """Whether the model is to be saved in the place of the one that the run starts from."""
        with suppress(OSError):
            if self.model is not None and self.save_model is not None:
                return self.save_model.samefile(self.model)
        return False

    def files_read(self) -> list[Path]:
        """All but the model."""
        files = [path for path in self.examples.values() if isinstance(path, Path)]
        if self.input is not None and self.input.kind in ("file", "pipe"):
            files.append(Path(self.input.name or "/dev/stdin"))
        if self.array is not None and self.array.path is not None:
            files.append(self.array.path)
        if isinstance(self.preset, str | os.PathLike) and self.preset not in preset_names():
            references = (Reference.parse(step.plugin) for step in preview_preset(self.preset).chain)
            files += [Path(self.preset), *(Path(one.place) for one in references if one.is_path)]
        return files

    def over(self, earlier: "RunOptions") -> "RunOptions":
        """`earlier` with every option that is given here. Another input or preset drops what went with it."""
        if self.input not in (None, earlier.input):
            earlier = replace(earlier, channels=None, tracks=None, late=None)
        if self.preset is not None and load_preset(self.preset).sources is not None:
            earlier = replace(earlier, sources=None)
        values, usual = {one.name: getattr(self, one.name) for one in fields(self)}, RunOptions()
        return replace(earlier, **{key: one for key, one in values.items() if one != getattr(usual, key)})
