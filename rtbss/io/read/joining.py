"""Opens what a run is given as one recording: a file, the tracks of a container, or a file per recorder."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from rtbss.io.read import synchronise
from rtbss.io.read.files import AudioFile, open_audio, resample_blocks
from rtbss.io.read.pcm import PcmFormat
from rtbss.io.read.shifted import Delayed
from rtbss.io.read.slices import Sliceable
from rtbss.io.read.spool import Spool
from rtbss.io.read.tracks import Tracks, count_tracks, drop_copied_side, open_track, pick_tracks

_TRACK_PADDING_SECONDS = 0.2  # by which codecs alone make a container's tracks differ in length


def open_file(path: Path, raw: PcmFormat | None = None, tracks: Tracks | None = None) -> AudioFile:
    """Those `tracks` of it side by side, or else the first."""
    count = 1 if raw else count_tracks(path)
    picked = [0] if tracks is None else pick_tracks(path, tracks, count)
    if tracks is None or count == 1:
        file = open_audio(path, raw)
        if count > 1:
            file.warnings.append(
                f"{path.name} has {count} audio tracks, and only the first is used. "
                "To take the tracks as the channels, give --tracks all or a list of their numbers."
            )
        return file
    with ExitStack() as opened:
        files = [opened.enter_context(closing(open_track(path, track))) for track in picked]
        places, channels = [], 0
        for track, file in zip(picked, files, strict=True):
            if len(files) > 1:
                drop_copied_side(file)
            first, channels = channels + 1, channels + file.channels
            numbers = f"channel {first}" if first == channels else f"channels {first}-{channels}"
            places.append(f"track {track + 1} is {numbers}")
        joined = _join(path.name, files, opened, spare_seconds=_TRACK_PADDING_SECONDS)
    joined.notes.append(f"In {path.name}, {', '.join(places)}.")
    return joined


def open_microphones(
    paths: Sequence[Path], raw: PcmFormat | None = None, tracks: Tracks | None = None, *, align: bool = False
) -> AudioFile:
    """Several files as the channels of one recording. `align` removes their start offsets and clock drift."""
    with ExitStack() as opened:
        files = [opened.enter_context(closing(open_file(path, raw, tracks))) for path in paths]
        return _join(", ".join(file.name for file in files), files, opened, align=align)


def _join(
    name: str, files: Sequence[AudioFile], opened: ExitStack, *, align: bool = False, spare_seconds: float = 0
) -> AudioFile:
    """At the highest of their rates. The result takes over what is `opened`."""
    rate, names = max(file.samplerate for file in files), [file.name for file in files]

    def at_rate(file: AudioFile, drift: float = 0) -> Sliceable:
        if file.samplerate == rate and not drift:
            return file
        return opened.enter_context(closing(Spool(resample_blocks(file, rate / (1 + drift)))))

    parts = [at_rate(file) for file in files]
    placements = synchronise.place(parts, rate) if align else [synchronise.Placement()] * len(files)
    for index, placement in enumerate(placements):
        if placement.drift:
            parts[index] = at_rate(files[index], placement.drift)
        if placement.start:
            parts[index] = Delayed(parts[index], round(placement.start * rate))
    joined = AudioFile(name, rate, parts, opened.pop_all())
    corrections = synchronise.corrections(names, placements)
    joined.notes += [note for file in files for note in file.notes] + corrections
    for file, part in zip(files, parts, strict=True):
        joined.warnings += file.warnings
        if file.samplerate != rate:
            joined.warnings.append(f"{file.name} is resampled from {file.samplerate} to {rate} Hz.")
        # Separate recorders never stop together.
        if (short := (len(joined) - len(part)) / rate) > spare_seconds and not corrections:
            joined.warnings.append(f"{file.name} is {short:.3g} s short, and is padded with silence.")
    joined.warnings += synchronise.doubts(names, placements)
    return joined
