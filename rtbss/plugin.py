"""The plugin contract.

A plugin is a subclass of `Plugin`, registered in the entry-point group `rtbss.plugins`. Each method
names the thread that calls it. Without a device, one thread plays all the parts in turn.

Audio is float32 of shape (frames, channels). It belongs to the caller: read it, and copy what you keep.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio

__all__ = ["Audio", "Parameter", "Plugin", "Reading", "Recording", "Setup", "Value"]

Value: TypeAlias = bool | int | float | str


@dataclass(frozen=True)
class Parameter:
    """One control, as data. Its type is that of its default; the host checks every value."""

    name: str
    default: Value
    help: str
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    unit: str = ""
    live: bool = False
    """Whether it may change while sound runs."""
    button: bool = False
    """A live action. Its default is 0 and its value counts the presses, so no thread misses one."""


@dataclass(frozen=True)
class Setup:
    """What a plugin is made for. It never changes; for another setup the host makes another plugin."""

    samplerate: int
    channels: int
    sources: int | None
    """How many the user asked for. None is "auto", given only to a plugin with `counts_sources`."""


@dataclass(frozen=True)
class Reading:
    """Something that a plugin has measured or learned, for a front end to show.

    `values` has shape () for a "number", (outputs,) for "per-output", and (points, curves) for
    "curves", which are drawn over `axis`, of shape (points,). Front ends know three names: "activity"
    and "convergence", per output from 0 to 1, and the number "sources".
    """

    name: str
    kind: Literal["number", "per-output", "curves"]
    values: NDArray[np.floating]
    _: KW_ONLY
    unit: str = ""
    axis: NDArray[np.floating] | None = None
    axis_unit: str = ""


class Recording(Protocol):
    """A whole signal that may be too long for memory. A slice of frames gives `Audio`."""

    def __len__(self) -> int: ...

    def __getitem__(self, frames: slice, /) -> Audio: ...


class Plugin:
    """A separator or an effect. The first line of a subclass's docstring describes it to users.

    An effect needs only `process`. A separator has two speeds: `process` applies the current model and
    never waits, while `learn` takes its time over the next one and hands it to `adopt`. The two sides
    run at once, so they must share nothing that either changes.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    counts_sources: ClassVar[bool] = False
    """Whether it takes "auto". It then has as many outputs as it could find, and spare ones are zero."""
    labels_from_activity: ClassVar[bool] = False
    """Whether the labels of who spoke when are made from its reading "activity", and not from levels.

    That reading then describes the audio that `process` last returned, or that `render` last yielded.
    The host takes it every 10 ms of sound at most, so `readings` must be cheap.
    """
    outputs_are_channels: ClassVar[bool] = False
    """Whether output N always belongs to channel N. Then none is spare, and a silent one keeps its file."""

    outputs: int
    """Channels that `process` returns. Fixed once `__init__` returns, like `hop` and `latency`."""
    hop: int = 0
    """`process` always gets this many frames, which costs `hop - 1` of delay. 0 takes any number."""
    latency: int = 0
    """Frames by which the output of `process` trails its input."""
    learn_interval: int = 0
    """Frames between calls of `learn`; 0 for never. Needs a `hop`. `adopt` may change it."""
    learn_delay: int | None = None
    """Frames that go by, live, during one `learn`; None for a whole interval.

    Without a device the host holds each model back this long, so that offline scores are honest.
    `adopt` may change it, and so may `learn`, for the model that it is about to return.
    """

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        """[main thread] Allocate and compile everything. Refuse a setup with a `ValueError` for the user.

        `self.params` has every parameter. The host replaces it whole when a live one changes.
        """
        self.setup = setup
        self.params = params
        self.outputs = setup.channels

    def process(self, block: Audio) -> Audio:
        """[processing thread] (frames, channels) to (frames, outputs). Cheap, steady, never waiting."""
        raise NotImplementedError

    def learn(self, audio: Audio) -> Any:
        """[learner thread] Take the input since the last call; return a model for `adopt`, or None.

        A late learner gets more audio at once, and misses what is over 30 s old.
        """
        return None

    def adopt(self, model: Any) -> None:
        """[processing thread] Take over what `learn` returned, between two blocks, without a click."""

    def readings(self) -> Sequence[Reading]:
        """[processing thread] The state to show, up to 30 times a second. The arrays must not change."""
        return ()

    def diagnose(self) -> Mapping[str, str]:
        """[processing thread, or main after `render`] What the user should know about the result so far.

        Maps a short fixed name, such as "too-many-sources", to a sentence with the cause and what to
        try. The host reports each name once, as a warning.
        """
        return {}

    def render(self, recording: Recording) -> Iterator[Audio] | None:
        """[main thread] Do a whole signal at the best quality, in place of `process` and `learn`.

        Yield the outputs block by block, aligned with the input and as long in all. With "auto", leave
        out the spare outputs. Return None to have the host stream the signal through `process`. To refuse
        the signal, `raise ValueError` with words for the user.
        """
        return None

    def export_model(self) -> Mapping[str, NDArray[Any]]:
        """[any thread, never during `learn`] What was learned, as plain arrays. Empty if nothing is."""
        return {}

    def import_model(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """[main thread, before any audio] Start from an exported model, or raise `ValueError`."""
        raise ValueError("it has no model to load")

    def learn_example(self, output: int, audio: Audio) -> None:
        """[main thread, before any audio] Tie the one source in `audio` to `output`, counted from 0.

        `audio` has the setup's rate and any number of channels. Refuse it with a `ValueError`.
        """
        raise ValueError("it does not learn from examples")

    def close(self) -> None:
        """[main thread] Release what the garbage collector would not. No call follows."""
