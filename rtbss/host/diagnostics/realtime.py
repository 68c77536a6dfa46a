"""Tries whether this machine keeps up with a preset, by running the live engine on synthetic speech."""

import time
from dataclasses import dataclass

from rtbss.errors import Error, UsageError
from rtbss.host.builder import PickedInput, build_engine
from rtbss.host.config.options import RunOptions
from rtbss.io.read.prefetch import PrefetchedInput
from rtbss.plugin import Audio

_MAX_LATE_SECONDS = 0.5


@dataclass(frozen=True)
class Trial:
    preset: str
    runs_live: bool | None
    """None if the preset does not take this input."""
    cores: float | None = None
    reason: str = ""


def try_preset(preset: str, sound: Audio, samplerate: int, sources: int | str | None) -> Trial:
    """Takes as long as `sound`, (frames, channels), lasts."""
    source = PrefetchedInput("the trial", samplerate, sound.shape[1], [sound], paced=True)
    picked = PickedInput(source, list(range(source.channels)))
    try:
        with build_engine(RunOptions(preset=preset, sources=sources), picked) as engine:
            began, spent = time.monotonic(), time.process_time()
            engine.start()
            while not engine.wait(0.1):  # in steps, so that Ctrl-C gets through everywhere
                pass
            elapsed, spent = time.monotonic() - began, time.process_time() - spent
            snapshot, error = engine.snapshot, engine.error
    except Error as refusal:
        return Trial(preset, None if isinstance(refusal, UsageError) else False, reason=str(refusal))
    is_late = snapshot.gaps or elapsed > len(sound) / samplerate + _MAX_LATE_SECONDS
    reason = " ".join(snapshot.bypassed.values()) or str(error or "")
    if is_late and not reason:
        reason = "It falls behind. Use fewer channels or a lower rate."
    return Trial(preset, not reason, round(spent / elapsed, 2), reason)
