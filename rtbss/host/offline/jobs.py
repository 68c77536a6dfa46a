"""Separates files into a folder. A job is plain data, so another process can run it."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rtbss.errors import Fault
from rtbss.events import Event
from rtbss.host.analysis.doa import DoaTracker, directions_line
from rtbss.host.builder import build_chain
from rtbss.host.builder.destinations import check_destinations
from rtbss.host.builder.hints import HintedEvents
from rtbss.host.builder.inputs import pick_channels
from rtbss.host.builder.recount import Recount
from rtbss.host.builder.verdicts import build_verdict, check_channels
from rtbss.host.builder.whole_input import open_whole, prepare_whole
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.details import session_details
from rtbss.host.chain.models import save_model
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import preset_names
from rtbss.io.read.slices import excerpts
from rtbss.io.record.session import Session
from rtbss.plugin import Recording


@dataclass(frozen=True)
class Job:
    paths: tuple[Path, ...]
    """One file, or the files that are the channels of one recording."""
    folder: Path
    options: RunOptions
    live: bool = False

    def anywhere(self) -> "Job":
        """The same job with absolute paths, for a worker that runs in another folder."""
        options, preset = self.options, self.options.preset
        absolute = replace(
            options,
            preset=Path(preset).absolute()
            if isinstance(preset, str) and preset not in preset_names()
            else preset,
            model=options.model and Path(options.model).absolute(),
            examples={number: Path(str(path)).absolute() for number, path in options.examples.items()},
        )
        return Job(tuple(path.absolute() for path in self.paths), self.folder.absolute(), absolute, self.live)


def run_job(
    job: Job,
    report: Callable[[Event], None],
    progress: Callable[[float], None],
    origin: Mapping[str, Any] | None = None,
) -> int:
    """Returns the number of sources written. `progress` is told the share that is done.

    `origin` goes into session.json, for a later run to know the folder by.
    """
    options, paths = job.options, job.paths
    check_destinations(options, job.folder, paths)
    with closing(open_whole(paths, options)) as file:
        picked, positions = pick_channels(options, file.channels, file.name)
        file.picked, rate, events = picked, file.samplerate, HintedEvents(report)
        for warning in file.warnings:
            events.post("input", warning)
        for note in file.notes:
            events.post("change", note)
        options, aligned, picked = prepare_whole(options, file, rate, picked, events, live=job.live)
        doa = None if positions is None else DoaTracker(positions, len(picked), rate, follows=False)
        sample = excerpts(aligned, rate)
        check_channels(sample, picked, events)
        with closing(build_chain(options, rate, len(picked), sample, events=events)) as chain:
            if not job.live:
                events.hint_at_live(options.caller, chain.preset)
            if options.preset is None:
                task = f"{chain.setup.sources or 'auto'} source(s) in {len(picked)} channel(s)"
                events.post("info", f"Using the preset {chain.preset.name}, for {task}.")
            details = session_details(chain, file.name, picked, live=job.live)
            details |= {"origin": origin} if origin else {}
            details |= {"directions": doa.degrees} if doa else {}
            written = _write(job, aligned, chain, details, doa, progress)
            if doa:
                events.post("info", directions_line(doa.degrees[:written]))
            if options.save_model:
                save_model(options.save_model, chain.instances, keeps_previous=options.updates_model)
            return written


def _write(
    job: Job,
    file: Recording,
    chain: Chain,
    details: Mapping[str, object],
    doa: DoaTracker | None,
    progress: Callable[[float], None],
) -> int:
    session, options, is_complete = None, job.options, False
    verdict, recount = build_verdict(chain, options), None if job.live else Recount(chain, options, len(file))
    with closing(chain.simulate_live(file) if job.live else chain.render(file)) as blocks:
        try:
            for block in blocks:
                assert block.outputs is not None
                if session is None:  # only now, so that a plugin's refusal leaves an earlier recording
                    session = Session(
                        job.folder,
                        chain.setup.samplerate,
                        details,
                        sources=1 if chain.has_spare_outputs else block.outputs.shape[1],
                        encoding=options.encoding,
                        overwrite=options.overwrite,
                        mix=options.mix,
                    )
                    session.follow(chain.events.reader())
                heard = replace(block, input=file[session.frames : session.frames + block.frames])
                verdict.write(heard)
                if recount:
                    recount.write(heard)
                if doa:
                    doa.write(heard)
                session.write(block)
                progress(session.frames / len(file))
            if doa:
                doa.close()
            verdict.close()
            if recount:
                recount.close()
            is_complete = True
        except Fault as error:  # the caller shows it
            if session is not None:
                session.note_events([Event("run-failed", str(error), session.frames)])
            raise
        finally:
            if session is not None:
                session.close(complete=is_complete)
    return session.sources if session else 0
