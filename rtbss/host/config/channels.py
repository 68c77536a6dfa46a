"""Channel lists as users write them."""

import re
from collections.abc import Sequence

from rtbss.audio import MAX_CHANNELS
from rtbss.errors import UsageError
from rtbss.host.loader.parameters import shown

_ITEM = re.compile(r"\s*([0-9]{1,4})\s*(?:[-\u2013]\s*([0-9]{1,4})\s*)?")


def parse_channels(text: str, noun: str = "channel") -> list[int]:
    """ "2-5" or "1,3", counted from 1, as indices from 0 in the order given."""
    picked: list[int] = []
    for item in text.split(","):
        match = _ITEM.fullmatch(item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise UsageError(
                f"Cannot read the {noun}s {shown(text)}. Count from 1, and write them as in 2-5 or 1,3."
            )
        picked += range(first - 1, last)
        if len(picked) > MAX_CHANNELS:
            raise UsageError(f"The {noun}s {shown(text)} are more than {MAX_CHANNELS}. Pick fewer.")
    for channel in picked:
        if picked.count(channel) > 1:
            raise UsageError(f"The {noun}s {shown(text)} name {noun} {channel + 1} twice. Name each once.")
    return picked


def check_channels(picked: Sequence[int] | None, count: int, owner: str) -> list[int]:
    """`picked`, or all if None, of the `count` channels that `owner` has."""
    if picked is not None and max(picked) >= count:
        offer = "1" if count == 1 else f"1-{count}"
        raise UsageError(
            f"{owner} has {count} channel(s), and no channel {max(picked) + 1}. Pick from {offer}."
        )
    return list(range(count) if picked is None else picked)
