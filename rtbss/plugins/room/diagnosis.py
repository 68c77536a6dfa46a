"""What `room` has to tell the user about a result."""

import numpy as np

from rtbss.plugins.room.tracker import Tracker


def diagnose(tracker: Tracker, *, is_over: bool = False, is_late: bool = False) -> dict[str, str]:
    """`is_over` says that nobody is still to come, and `is_late` that the learner leaves updates out."""
    found = {}
    heard, outputs = tracker.talkers.count, len(tracker.present)
    if tracker.notes.are_held and tracker.notes.is_sure:
        found["held-notes"] = (
            "The sound has long notes, as music has. room takes them for reverberation and partly removes "
            "them. For instruments, use the preset 'music'."
        )
    elif heard > outputs and not tracker.notes.are_held:  # each note can seem to come from a place of its own
        found["too-many-sources"] = (
            f"At least {heard} people are speaking, and there {'is' if outputs == 1 else 'are'} only "
            f"{outputs} output{'s' * (outputs > 1)}, so some of them share one or are lost. "
            "For people who take turns, use the preset 'conversation'."
        )
    elif is_over and not tracker.counting and 0 < (held := tracker.ever_held.sum()) < outputs:
        found["too-few-sources"] = (
            f"Only {held} of the {outputs} sources could be told apart, and the rest is turned down. "
            "If there are more, they are too close together, too brief, or too faint against the noise. "
            "Record for longer, bring the microphones nearer, or seat people further apart."
        )
    # The host names those of a whole recording.
    if not is_over and (strays := np.flatnonzero(tracker.history.microphones.is_stray & ~tracker.used)).size:
        found["stray-channel"] = (
            f"Of the channels in use, number {' and '.join(map(str, strays + 1))} does not hold the same "
            "sound as the microphones, so it is left out. It may be noise, timecode or a processed track."
        )
    if is_late:
        found["slow-learner"] = (
            "This computer is too slow or too busy for every update, so room makes fewer of them and adapts "
            "more slowly. To lighten the load, use a lower sample rate or fewer channels."
        )
    return found
