"""From what was measured of a run to what may be wrong with it, the likely cause and a remedy."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

from rtbss.dsp.crosstalk import FAIR, grade
from rtbss.dsp.health import ChannelHealth
from rtbss.dsp.input_meter import InputMeter
from rtbss.dsp.panning import is_panned
from rtbss.dsp.source_meter import SourceMeter, SourceSummary
from rtbss.host.analysis.rig import FOR_ARRAYS
from rtbss.host.config.remedies import Caller, how_to_give
from rtbss.host.config.selection import ONE_CHANNEL

_INSTANTANEOUS = {"bca", "emd", "esprit", "sos"}
_AT_ONCE = {"crowd", "room"}  # they need a few seconds of each source
_LEAST_FOR_CROWD = 0.65  # its masks give each cell to one output, so even the halves of a voice share little
_MIN_SECONDS, _MIN_SECONDS_IN_A_ROOM = 1.0, 3.0
_CHANCE_SECONDS, _CHANCE_SHARE = 0.2, 0.002  # for which steady noise may seem to stand out
_MIN_SECONDS_ABOVE_NOISE = 0.75
# Diagnoses, by the plugins or the rig's advisor, that already account for such outputs.
_EXPLAIN_EMPTY = {"too-few-sources", "nobody-found", "too-little-sound", "close-microphones", "late-channels"}
_EXPLAIN_SHARED = _EXPLAIN_EMPTY | {"too-many-sources", "not-close-microphones", "unplaced-speech"}


@dataclass(frozen=True)
class Task:
    """What the run is asked to do."""

    caller: Caller
    plugins: Set[str]
    separates: bool
    """False for a chain of effects, or while the separator is bypassed."""
    is_taught: bool
    """Whether it was given a model or examples."""
    has_spare_outputs: bool
    outputs_are_channels: bool


@dataclass(frozen=True)
class Evidence:
    task: Task
    samplerate: int
    input: InputMeter
    meter: SourceMeter
    sources: Sequence[SourceSummary]
    said: Set[str]
    """The names of the diagnoses so far."""


class Doubt(NamedTuple):
    name: str
    text: str
    remedy: Mapping[str, object] = {}


def find_doubts(run: Evidence) -> list[Doubt]:
    """At the end of a run. A fault of the input is the cause of all else, and so stands alone."""
    if not run.input.energies.any():  # the channels' own check says so
        return []
    if doubt := _lack_of_sound(run) or _one_signal(run):
        return [doubt]
    doubts = {doubt.name: doubt for doubt in (_empty_outputs(run), shared_sound(run)) if doubt}
    return list(doubts.values()) or list(filter(None, [_hardly_heard(run)]))


def _lack_of_sound(run: Evidence) -> Doubt | None:
    task, seconds, above_noise = run.task, run.input.seconds, run.input.seconds_above_noise()
    is_in_a_room = bool(task.plugins & (FOR_ARRAYS | {"bleed"}))
    is_short = not task.is_taught and seconds < (_MIN_SECONDS_IN_A_ROOM if is_in_a_room else _MIN_SECONDS)
    # bca separates by bounds, which steady noise may have.
    if not is_short and (seconds < _MIN_SECONDS or "bca" in task.plugins or run.input.is_tonal()):
        return None
    if not is_short and above_noise < _CHANCE_SECONDS + _CHANCE_SHARE * seconds:
        return Doubt(
            "only-noise",
            "The input holds only steady noise, such as hiss or hum, so there was nothing to separate. "
            "Check that it is the right input, that the microphones are on, and that they are near enough.",
        )
    if is_short or (is_in_a_room and not task.is_taught and above_noise < _MIN_SECONDS_ABOVE_NOISE):
        return Doubt(
            "too-little-sound",
            f"There was too little sound to learn from ({seconds if is_short else above_noise:.1f} s), "
            "so the sources are probably not separated. Give it ten seconds or more in which all sound.",
        )
    return None


def _one_signal(run: Evidence) -> Doubt | None:
    # A desk can mix two sources almost alike, microphones can be 1 cm apart, and they still come apart.
    came_apart = all(grade(source.separation) == "good" for source in run.sources)
    if run.task.plugins & ONE_CHANNEL or (came_apart and run.task.plugins & _INSTANTANEOUS):
        return None
    if not run.input.is_one_signal() or _has_too_few_channels(run) or (came_apart and run.input.has_delays()):
        return None
    return Doubt(
        "one-signal",
        "The channels are really one signal, as when a mono recording is saved as stereo, so they give no "
        "way to tell sources apart. Use the original recording with a channel for each microphone. "
        f"Failing that, {_to_use(run, 'tri-isnmf')}, which needs one channel but separates far less well.",
        {"preset": "tri-isnmf"},
    )


def _has_too_few_channels(run: Evidence) -> bool:
    """Whether all but one are dead or exact copies, which the channels' own check has reported."""
    health = ChannelHealth(len(run.input.energies))
    health.push(run.input.sample())
    states = health.states()
    return "input" in run.said and sum(s.fault not in ("dead", "copy") for s in states) < min(len(states), 2)


def _empty_outputs(run: Evidence) -> Doubt | None:
    empty = [k for k, is_empty in enumerate(run.meter.empty()[: len(run.sources)]) if is_empty]
    if run.task.outputs_are_channels and "input" in run.said:  # a dead channel has been reported
        empty = [k for k in empty if k >= len(run.input.energies) or not run.input.is_dead(k)]
    if not empty or run.said & _EXPLAIN_EMPTY or _has_too_few_channels(run):
        return None
    finding = f"{_sources(empty)} {'is' if len(empty) == 1 else 'are'} empty, or nearly so."
    if run.task.outputs_are_channels:
        cause = "Nothing of its own was heard at that microphone. Check that it is on, and near its source."
        return Doubt("empty-output", f"{finding} {cause}")
    return _better_preset(run, finding) or _with_fewer(
        run, "empty-output", finding, "two of them ended up in one output", len(run.sources) - len(empty)
    )


def _hardly_heard(run: Evidence) -> Doubt | None:
    """An output that is not faint, but has no turns to speak of, holds noise or scraps of a voice."""
    task, active = run.task, [source.active_seconds for source in run.sources]
    if not task.plugins & _AT_ONCE or task.is_taught or task.has_spare_outputs or run.input.is_tonal():
        return None
    brief = [k for k, seconds in enumerate(active) if seconds < _MIN_SECONDS]
    if not brief or max(active) < _MIN_SECONDS_IN_A_ROOM:
        return None
    if run.said & _EXPLAIN_SHARED or _has_too_few_channels(run):
        return None
    finding = f"{_sources(brief)} hardly {'stands' if len(brief) == 1 else 'stand'} out from the noise."
    cause = "a source is too faint or too brief, and much of it is probably in another output"
    return _with_fewer(run, "empty-output", finding, cause, len(active) - len(brief))


def shared_sound(run: Evidence) -> Doubt | None:
    least = _LEAST_FOR_CROWD if "crowd" in run.task.plugins else FAIR
    poor = [k for k, one in enumerate(run.sources) if one.separation is not None and one.separation < least]
    if not poor or run.said & _EXPLAIN_SHARED or _has_too_few_channels(run):
        return None
    if doubt := _one_signal(run):
        return doubt
    sharing = sorted({*poor, *run.meter.crosstalk.nearest()[poor].tolist()})
    finding = f"{_sources(sharing)} hold much of the same sound."
    if run.task.outputs_are_channels:
        cause = (
            "Their microphones hear each other's sources too well, unless those sound in unison. "
            "Move each nearer to its own source, or the sources further apart."
        )
        return Doubt("same-sound", f"{finding} {cause}")
    if doubt := _better_preset(run, finding):
        return doubt
    if "mixing-changes" in run.said:
        return None
    return _with_fewer(run, "same-sound", finding, "they were not told apart", len(run.sources) - 1)


def _with_fewer(run: Evidence, name: str, finding: str, other_cause: str, count: int) -> Doubt:
    if run.task.plugins & ONE_CHANNEL:
        advice = "One channel is hard to separate. Give an example of each source, or use two microphones."
    elif run.task.plugins & _INSTANTANEOUS:
        advice = "Give it a longer stretch in which all sound, with a mix that does not change."
    else:
        advice = "Record for longer, with the microphones nearer and the sources further apart."
        if "room" in run.task.plugins and len(run.sources) > 2:
            advice += f" For people who take turns, {_to_use(run, 'conversation')}."
    if not count:
        return Doubt(name, f"{finding} Nothing was found to separate. {advice}")
    fewer = how_to_give(run.task.caller, "sources", count)
    return Doubt(
        name,
        f"{finding} If there are fewer sources than outputs, {fewer}. If not, {other_cause}. {advice}",
        {"sources": count},
    )


def _better_preset(run: Evidence, finding: str) -> Doubt | None:
    """Asked only of a bad result: a preset that works needs no replacing."""
    plugins, channels = run.task.plugins, len(run.input.energies)
    if channels < 2 or not plugins & (FOR_ARRAYS | _INSTANTANEOUS | ONE_CHANNEL) or run.input.is_one_signal():
        return None
    is_determined = channels >= len(run.sources)
    if is_panned(run.input.sample(), run.samplerate):
        if plugins & _INSTANTANEOUS:
            return None
        cause, preset = "The channels seem to be a panned mix", "sos" if is_determined else "esprit"
    elif plugins & FOR_ARRAYS or (plugins & _INSTANTANEOUS and not run.input.has_delays()):
        return None
    else:
        cause, preset = "The channels seem to be microphones in a room", "room" if is_determined else "crowd"
    text = f"{finding} {cause}, which this preset is not made for. To do better, {_to_use(run, preset)}."
    return Doubt("other-preset", text, {"preset": preset})


def _to_use(run: Evidence, preset: str) -> str:
    return (
        f"use the preset {preset}"
        if run.task.caller == "window"
        else how_to_give(run.task.caller, "preset", preset)
    )


def _sources(outputs: Sequence[int]) -> str:
    *first, last = (str(output + 1) for output in outputs)
    return f"Sources {', '.join(first)} and {last}" if first else f"Source {last}"
