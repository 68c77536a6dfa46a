"""What the user should know about a result of `conversation`."""

from rtbss.plugin import Setup
from rtbss.plugins.conversation.pipeline import Pipeline

_PATIENCE = 20.0  # s of live sound with nobody found
_UNPLACED_SECONDS, _UNPLACED_SHARE = 3.0, 0.25


def diagnose(pipeline: Pipeline, setup: Setup) -> dict[str, str]:
    seating, microphones, found = pipeline.scout.seating, pipeline.microphones, {}
    if seating.is_overfull:
        remedy = (
            "Ask for more sources, or for 'auto'." if setup.sources else "That is the most it keeps apart."
        )
        found["too-many-sources"] = (
            f"More people spoke than there are tracks ({seating.most}), so some share the track of the "
            f"nearest. {remedy}"
        )
    if not seating.seats and (pipeline.is_finished or seating.now > _PATIENCE):
        found["nobody-found"] = (
            "No talker was found, so anything that may be speech is on the first track, unseparated. "
            "It takes half a second of a voice, over the noise, at two or more different microphones."
        )
    elif seating.seats and pipeline.unplaced_seconds > max(
        _UNPLACED_SECONDS, _UNPLACED_SHARE * pipeline.placed_seconds
    ):
        found["unplaced-speech"] = (
            "Much of the speech came from no clear direction, so it is on someone else's track. "
            "Move the array closer to the talkers, and away from noise."
        )
    if microphones.is_stray.any():
        numbers = ", ".join(str(channel + 1) for channel in microphones.picked[microphones.is_stray])
        found["stray-channels"] = (
            f"These channels are no microphones of the array, and were left out: {numbers}."
        )
    return found
