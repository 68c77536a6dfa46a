"""Separates files into a folder. A job is plain data, so another process can run it."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from rtbss.dsp.health import ChannelHealth
from rtbss.host.config.arrays import NO_ARRAY, Array
from rtbss.host.chain.chain import Chain
from rtbss.host.config.checks import checked_setup
from rtbss.host.config.selection import choose_preset, needs_sample
from rtbss.host.analysis.doa import Compass, directions_line
from rtbss.host.builder.recording import session_details
from rtbss.host.chain.models import save_model
from rtbss.host.offline.rendering import rendered, streamed
from rtbss.host.offline.fingerprints import file_digest, value_digest
from rtbss.host.config.presets import as_toml, load_preset, preset_names
from rtbss.io.read.files import AudioFile, open_audio, open_microphones, read_at
from rtbss.io.read.pcm import PcmFormat
from rtbss.io.blocks import Piece
from rtbss.io.record.session import Session, check_folder
from rtbss.io.read.slices import excerpts
from rtbss.plugin import Audio

_EXAMPLE_SECONDS = 120


@dataclass(frozen=True)
class Settings:
    """How to separate, as `live` and `separate` both take it."""

    preset: str | None = None
    sources: int | str = 2
    channels: list[int] | None = None
    """Counted from 0."""
    params: Mapping[str, str] = field(default_factory=dict)
    model: Path | None = None
    save_model: Path | None = None
    examples: Mapping[int, Path] = field(default_factory=dict)
    raw: PcmFormat | None = None
    encoding: str = "float"
    overwrite: bool = False
    array: Array | None = None

    def example_audio(self, samplerate: int) -> dict[int, Audio]:
        return {number: read_at(path, samplerate, _EXAMPLE_SECONDS) for number, path in self.examples.items()}

    def files_read(self) -> list[Path]:
        return [*self.examples.values(), *([self.model] if self.model else [])]


@dataclass(frozen=True)
class Job:
    paths: tuple[Path, ...]
    """One file, or the files that are the channels of one recording."""
    folder: Path
    settings: Settings
    live: bool = False

    def origin(self) -> dict[str, Any] | None:
        """Digests of the input and of all else that shapes the result. None if the input is no plain file."""
        inputs, settings = [file_digest(path) for path in self.paths], self.settings
        if None in inputs:
            return None
        shaping = asdict(settings) | {
            "preset": settings.preset and as_toml(load_preset(settings.preset)),
            "model": settings.model and file_digest(settings.model),
            "examples": {number: file_digest(path) for number, path in settings.examples.items()},
            "live": self.live,
        }
        del shaping["overwrite"], shaping["save_model"]
        return {"input_sha256": inputs, "settings_sha256": value_digest(shaping)}

    def anywhere(self) -> "Job":
        """The same job with absolute paths, for a worker that runs in another folder."""
        settings, preset = self.settings, self.settings.preset
        absolute = replace(
            settings,
            preset=preset if preset is None or preset in preset_names() else str(Path(preset).absolute()),
            model=settings.model and settings.model.absolute(),
            examples={number: path.absolute() for number, path in settings.examples.items()},
        )
        return Job(tuple(path.absolute() for path in self.paths), self.folder.absolute(), absolute, self.live)


def run_job(
    job: Job,
    say: Callable[[str], None],
    progress: Callable[[float], None],
    origin: Mapping[str, Any] | None = None,
) -> int:
    """Returns the number of sources written. `progress` is told the share that is done.

    `origin` goes into session.json, for a later run to know the folder by.
    """
    settings = job.settings
    check_folder(job.folder, overwrite=settings.overwrite, reading=[*job.paths, *settings.files_read()])
    opened = (
        open_microphones(job.paths, settings.raw) if job.paths[1:] else open_audio(job.paths[0], settings.raw)
    )
    with closing(opened) as file:
        picked, positions = (settings.array or NO_ARRAY).pick(settings.channels, file.channels, file.name)
        file.picked = picked
        compass = (
            None if positions is None else Compass(positions, len(picked), file.samplerate, follows=False)
        )
        with closing(_chain(file, picked, settings, say)) as chain:
            details = session_details(chain, file.name, picked, live=job.live)
            details |= {"origin": origin} if origin else {}
            details |= {"directions": compass.degrees} if compass else {}
            written = _write(job, file, chain, details, compass, progress)
            if compass:
                say(directions_line(compass.degrees[:written]))
            if settings.save_model:
                save_model(settings.save_model, chain.stages)
            return written


def _chain(file: AudioFile, picked: list[int], settings: Settings, say: Callable[[str], None]) -> Chain:
    setup = checked_setup(file.samplerate, len(picked), settings.sources)
    sample, health = excerpts(file, file.samplerate), ChannelHealth(len(picked))
    health.hear(sample)
    for warning in file.warnings + health.warnings([channel + 1 for channel in picked]):
        say(f"Warning: {warning}")
    preset = choose_preset(
        settings.preset, setup, settings.params, sample if needs_sample(settings.preset, setup) else None
    )
    if settings.preset is None:
        say(f"Using the preset {preset.name}, for {settings.sources} source(s) in {len(picked)} channel(s).")
    return Chain(preset, setup, model=settings.model, examples=settings.example_audio(file.samplerate))


def _write(
    job: Job,
    file: AudioFile,
    chain: Chain,
    details: Mapping[str, object],
    compass: Compass | None,
    progress: Callable[[float], None],
) -> int:
    session, settings = None, job.settings
    with closing((streamed if job.live else rendered)(chain, file)) as pieces:
        try:
            for outputs in pieces:
                # Only now, so that a plugin's refusal leaves an earlier recording as it was.
                session = session or Session(
                    job.folder,
                    file.samplerate,
                    details,
                    sources=1 if job.live and chain.setup.sources is None else outputs.shape[1],
                    encoding=settings.encoding,
                    overwrite=settings.overwrite,
                )
                if compass:
                    compass.write(
                        Piece(len(outputs), file[session.frames : session.frames + len(outputs)], outputs)
                    )
                session.write(Piece(len(outputs), None, outputs))
                progress(session.frames / len(file))
            if compass:
                compass.close()
        finally:
            if session is not None:
                session.close(complete=session.frames == len(file))
    return session.sources if session else 0
