"""The controls and the refusals that the separators share."""

from rtbss.plugin import Parameter, Setup

FREEZE = Parameter("freeze", False, "Stop learning and keep the present model.", live=True)
RELEARN = Parameter("relearn", 0, "Forget everything and start again.", live=True, button=True)


def check_channels(setup: Setup, most: int) -> None:
    if not 2 <= setup.channels <= most:
        raise ValueError(
            f"it takes 2 to {most} channels, not {setup.channels}. Pick others, or another preset."
        )


def check_sources(sources: int, most: int) -> None:
    if sources > most:
        raise ValueError(f"it separates up to {most} sources, not {sources}. Ask for fewer.")


def check_determined(setup: Setup, sources: int) -> None:
    """A linear separator needs a channel for each source."""
    if sources > setup.channels:
        raise ValueError(
            f"{sources} sources need as many channels, and there are {setup.channels}. "
            "Ask for fewer sources, use more channels, or leave the choice of preset to rtbss."
        )
