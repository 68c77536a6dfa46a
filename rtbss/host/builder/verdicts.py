"""Tells a verdict what its run is asked to do."""

from collections.abc import Set

from rtbss.host.analysis.doubts import Task
from rtbss.host.analysis.verdict import Verdict
from rtbss.host.chain.chain import Chain
from rtbss.host.config.options import RunOptions


def build_verdict(
    chain: Chain, options: RunOptions, *, is_live: bool = False, checks_channels: bool = True
) -> Verdict:
    """For a chain that runs without an engine."""
    task, setup = task_of(chain, options), chain.setup
    return Verdict(
        setup.samplerate,
        setup.channels,
        lambda: task,
        chain.events,
        is_live=is_live,
        checks_channels=checks_channels,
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
