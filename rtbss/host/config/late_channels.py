"""The option `late`: which channels arrive late, and by how many milliseconds."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

from rtbss.errors import UsageError
from rtbss.host.config.remedies import Caller
from rtbss.host.loader.parameters import shown

MAX_MILLISECONDS = 1000
_ITEM = re.compile(r"\s*([0-9]{1,4})\s*=\s*([0-9]{1,6}(?:\.[0-9]*)?)\s*(?:ms)?\s*")


def parse_late(text: str) -> dict[int, float]:
    """ "2=20,3=4.5", or "none" for a word that no channel is late."""
    if text.strip().lower() == "none":
        return {}
    items = [_ITEM.fullmatch(item) for item in text.split(",")]
    late = {int(item[1]): float(item[2]) for item in items if item}
    if len(late) < len(items):
        raise UsageError(
            f"Cannot read --late {shown(text)}. Give each late channel once, with its delay in "
            "milliseconds, as in 2=20 or 2=20,3=4.5, or give none."
        )
    check_late(late)
    return late


def check_late(late: object) -> None:
    if not isinstance(late, Mapping):
        raise UsageError(
            f"late must map channel numbers to milliseconds, as in {{2: 20}}, not {shown(late)}."
        )
    for number, milliseconds in late.items():
        if not (isinstance(number, Integral) and int(number) >= 1):
            raise UsageError(f"There is no channel {shown(number)} that could be late. Count from 1.")
        if not (isinstance(milliseconds, Real) and 0 <= float(milliseconds) <= MAX_MILLISECONDS):
            raise UsageError(
                f"A channel can be 0 to {MAX_MILLISECONDS} ms late, not {shown(milliseconds)}. "
                "If it is early, name the others."
            )


def late_frames(late: Mapping[int, float], picked: Sequence[int], samplerate: int) -> list[int]:
    """For each of the `picked` channels, counted from 0, by how much it trails the earliest."""
    if unused := [number for number in late if number - 1 not in picked]:
        numbers = ",".join(str(channel + 1) for channel in picked)
        raise UsageError(f"Channel {unused[0]} is given as late, but the channels in use are {numbers}.")
    frames = [round(late.get(channel + 1, 0) * samplerate / 1000) for channel in picked]
    return [count - min(frames) for count in frames]


def describe_late(late: Mapping[int, float]) -> str:
    """As in "Channel 2 arrives 20 ms late"."""
    text = ", ".join(
        f"channel {number} arrives {milliseconds:g} ms late" for number, milliseconds in late.items()
    )
    return text.capitalize()


def how_to_give_late(caller: Caller, late: Mapping[int, float]) -> str:
    """As in "give --late 2=20", for the middle of a sentence."""
    if caller == "python":
        return f"give late={dict(late)}"
    flag = (
        f"--late {','.join(f'{number}={milliseconds:g}' for number, milliseconds in late.items()) or 'none'}"
    )
    return f"start `rtbss gui` with {flag}" if caller == "window" else f"give {flag}"
