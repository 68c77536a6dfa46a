"""Sets up the checks by which a run is judged."""

from collections.abc import Sequence, Set

from rtbss.audio import Audio
from rtbss.dsp.health import ChannelHealth
from rtbss.events import EventQueue
from rtbss.host.analysis.doubts import Task
from rtbss.host.analysis.verdict import Verdict
from rtbss.host.chain.chain import Chain
from rtbss.host.config.options import RunOptions


def check_channels(sample: Audio, picked: Sequence[int], events: EventQueue) -> None:
    """Warn of a whole recording's channels that are dead, copies or clipping."""
    health = ChannelHealth(len(picked))
    health.push(sample)
    for warning in health.warnings([channel + 1 for channel in picked]) if len(sample) else ():
        events.post("input", warning)


def build_verdict(chain: Chain, options: RunOptions, *, streamed: Sequence[int] | None = None) -> Verdict:
    """For a chain that runs without an engine. `streamed` are the channels that a `Stream` has picked."""
    task, setup = task_of(chain, options), chain.setup
    return Verdict(
        setup.samplerate,
        setup.channels,
        lambda: task,
        chain.events,
        is_live=streamed is not None,
        checks_channels=streamed is not None,
        picked=streamed,
    )


def task_of(chain: Chain, options: RunOptions, bypassed: Set[str] = frozenset()) -> Task:
    separators = [
        one
        for one in chain.instances
        if (one.learner or one.plugin.counts_sources) and one.step.id not in bypassed
    ]
    return Task(
        options.caller,
        {one.step.plugin for one in separators},
        separates=bool(separators),
        is_taught=options.model is not None or bool(options.examples),
        has_spare_outputs=chain.has_spare_outputs,
        outputs_are_channels=any(one.plugin.outputs_are_channels for one in separators),
    )
