"""What rtbss raises. Every message names the cause and, where there is one, the remedy."""

import errno
import os
import traceback
from collections.abc import Iterable
from difflib import get_close_matches

TRACEBACK_VARIABLE = "RTBSS_TRACEBACK"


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


def remedy_for_writing(error: OSError) -> str:
    """A sentence without its full stop."""
    if error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)):
        return "Free some space or choose another folder"
    return "Check that the drive is there and that you may write to it, or choose another folder"


def show_traceback(error: BaseException) -> None:
    """For a plugin's author, if asked for. It is in the environment, so that a batch's workers see it too."""
    if os.environ.get(TRACEBACK_VARIABLE, "0") not in ("", "0"):
        traceback.print_exception(error)
