"""What rtbss raises. Every message names the cause and, where there is one, the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """The root of every error that rtbss raises on purpose."""


class UsageError(Error):
    """The user's mistake: exit status 2."""


class Fault(Error):
    """A device, the disk or a plugin failed: exit status 1."""


def unknown(kind: str, name: str, known: Iterable[str]) -> UsageError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = sorted(known)
    nearest = get_close_matches(name, names, n=1) or get_close_matches(name.lower(), names, n=1)
    guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
    offer = f"Choose from: {', '.join(names)}." if names else "There are none."
    return UsageError(f"Unknown {kind} {name!r}.{guess} {offer}")
