"""`rtbss.separate`: a whole signal at the best quality."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbss.audio import Audio
from rtbss.events import Event
from rtbss.host.analysis.doa import DoaTracker, directions_line
from rtbss.host.builder import build_chain
from rtbss.host.builder.hints import HintedEvents
from rtbss.host.builder.inputs import pick_columns
from rtbss.host.builder.recount import Recount
from rtbss.host.builder.verdicts import build_verdict, check_channels
from rtbss.host.builder.whole_input import prepare_whole
from rtbss.host.chain.alignment import concatenate
from rtbss.host.config.arrays import load_array
from rtbss.host.config.checks import check_audio, check_examples, check_setup
from rtbss.host.config.options import RunOptions
from rtbss.io.read.slices import excerpts


def separate(
    mixture: ArrayLike,
    samplerate: int,
    preset: str | os.PathLike[str] | None = None,
    sources: int | Literal["auto"] | None = None,
    params: Mapping[str, object] | None = None,
    *,
    model: str | os.PathLike[str] | None = None,
    examples: Mapping[int, ArrayLike] | None = None,
    late: Mapping[int, float] | None = None,
    array: str | os.PathLike[str] | None = None,
) -> Audio:
    """Separate a whole signal at the best quality: (frames, channels) to (frames, sources), aligned.

    The other arguments are those of `Stream`. With "auto" there is one column per source found.
    Without `late`, a channel's delay is found and removed. Close microphones get the preset bleed by default.
    Warnings about the result go to the logger "rtbss", and so do the directions that an `array` gives.
    """
    audio, rate = check_audio(mixture), check_setup(samplerate, 1, 1).samplerate
    profile = None if array is None else load_array(array)
    options = RunOptions(
        None,
        None,
        preset,
        sources,
        params,
        model,
        check_examples(examples),
        profile,
        caller="python",
        late=late,
    )
    events = HintedEvents(Event.log)
    picked, positions = pick_columns(options, audio.shape[1])
    if picked != list(range(audio.shape[1])):
        audio = audio.take(picked, axis=1)
    options, aligned, picked = prepare_whole(options, audio, rate, picked, events)
    doa = None if positions is None else DoaTracker(positions, len(picked), rate, follows=False)
    sample = excerpts(aligned, rate)
    check_channels(sample, picked, events)
    chain = build_chain(options, rate, len(picked), sample, events=events)
    events.hint_at_live(options.caller, chain.preset)
    with closing(chain):
        verdict, parts, done = build_verdict(chain, options), [], 0
        recount = Recount(chain, options, len(aligned))
        for block in chain.render(aligned):
            assert block.outputs is not None
            verdict.write(heard := replace(block, input=aligned[done : done + block.frames]))
            recount.write(heard)
            if doa:
                doa.write(heard)
            parts.append(block.outputs)
            done += block.frames
        verdict.close()
        recount.close()
        if doa:
            doa.close()
            events.post("info", directions_line(doa.degrees))
        return concatenate(parts) if parts else np.zeros((0, chain.outputs), np.float32)
