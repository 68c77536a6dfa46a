"""What `room` has to tell the user about a result."""

from rtbss.plugins.room.tracker import Tracker


def diagnose(tracker: Tracker) -> dict[str, str]:
    found = {}
    heard, outputs = tracker.talkers.count, len(tracker.present)
    if heard > outputs:
        found["too-many-sources"] = (
            f"At least {heard} people are speaking, and there {'is' if outputs == 1 else 'are'} only "
            f"{outputs} output{'s' * (outputs > 1)}, so some of them share one or are lost. "
            "For people who take turns, use the preset 'conversation'."
        )
    return found
