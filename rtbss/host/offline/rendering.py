"""Whole signals through a chain, in pieces, so that memory does not grow with their length."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.chain.chain import Chain
from rtbss.host.config.checks import checked_audio, checked_setup, finite
from rtbss.host.config.selection import choose_preset, needs_sample
from rtbss.host.chain.instance import Stage
from rtbss.io.read.slices import excerpts
from rtbss.io.read.spool import Spool
from rtbss.plugin import Audio, Recording

PIECE = 1 << 15


def separate(
    mixture: ArrayLike,
    samplerate: int,
    preset: str | os.PathLike[str] | None = None,
    sources: int | Literal["auto"] = 2,
    params: Mapping[str, object] | None = None,
    *,
    model: str | os.PathLike[str] | None = None,
    examples: Mapping[int, ArrayLike] | None = None,
) -> Audio:
    """Separate a whole signal at the best quality: (frames, channels) to (frames, sources), aligned.

    The other arguments are those of `Stream`. With "auto" there is one column per source found.
    """
    audio = checked_audio(mixture)
    setup = checked_setup(samplerate, audio.shape[1], sources)
    chosen = choose_preset(
        preset, setup, params, excerpts(audio, setup.samplerate) if needs_sample(preset, setup) else None
    )
    with closing(Chain(chosen, setup, model=model, examples=examples)) as chain:
        return np.concatenate(list(rendered(chain, audio)) or [np.zeros((0, chain.outputs), np.float32)])


def streamed(chain: Chain, recording: Recording) -> Generator[Audio, None, None]:
    """What `Stream` would give, with its latency taken out."""
    return _aligned(chain.process, chain.latency, recording, chain.setup.channels)


def rendered(chain: Chain, recording: Recording) -> Generator[Audio, None, None]:
    """Each plugin's whole-signal form in turn, or its live form where it has no other."""
    if not len(recording):
        return
    *earlier, last = chain.stages
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        for stage in earlier:
            recording = stack.enter_context(closing(Spool(_through(stage, recording))))
        found = recording[:1].shape[1]
        for piece in _through(last, recording):
            yield piece[:, :found] if found < last.plugin.setup.channels else piece


def _through(stage: Stage, recording: Recording) -> Iterator[Audio]:
    channels = stage.plugin.setup.channels
    recording = _Conditioned(recording, channels)
    with stage.blamed(refusals=True):
        pieces = stage.plugin.render(recording)
        if pieces is None:
            pieces = _aligned(stage.process, stage.latency, recording, channels)
        frames = 0
        for piece in pieces:
            out = np.array(piece, np.float32)
            widths = range(
                1 if stage.plugin.setup.sources is None else stage.plugin.outputs, stage.plugin.outputs + 1
            )
            if out.ndim != 2 or out.shape[1] not in widths:
                raise RuntimeError(f"render gave shape {out.shape}, not (frames, {stage.plugin.outputs})")
            if not np.isfinite(out).all():
                raise RuntimeError("render gave NaN or infinity")
            frames += len(out)
            yield out
        if frames != len(recording):
            raise RuntimeError(f"render gave {frames} frames for {len(recording)}")


def _aligned(
    process: Callable[[Audio], Audio], latency: int, recording: Recording, channels: int
) -> Generator[Audio, None, None]:
    def pieces() -> Iterable[Audio]:
        yield from (recording[start : start + PIECE] for start in range(0, len(recording), PIECE))
        if latency:
            yield np.zeros((latency, channels), np.float32)

    early = latency
    for piece in pieces():
        out = process(piece)[early:]
        early = max(0, early - len(piece))
        if len(out):
            yield out


class _Conditioned:
    """A recording as a plugin expects it: finite, with the spare outputs of "auto" put back as silence."""

    def __init__(self, recording: Recording, channels: int) -> None:
        self._recording = recording
        self._channels = channels

    def __len__(self) -> int:
        return len(self._recording)

    def __getitem__(self, frames: slice) -> Audio:
        audio = finite(self._recording[frames])
        return np.pad(audio, ((0, 0), (0, self._channels - audio.shape[1])))  # never the caller's own array
