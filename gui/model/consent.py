"""A preset can name a Python file or a native library. The window runs neither without the user's leave."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from rtbss.frontend import Preset, code_digest, code_warnings

_MAX_REMEMBERED = 1000


@dataclass(frozen=True)
class Question:
    text: str
    answer: Callable[[bool], None]
    """For the controller's thread."""


class Consent:
    def __init__(self, trusted: list[str]) -> None:
        """`trusted` are the digests of the files that were agreed to. It is changed in place."""
        self._trusted = trusted

    def give(self, preset: Preset) -> None:
        self._remember(list(self._unknown(preset).values()))

    def question(self, preset: Preset, then: Callable[[bool], None]) -> Question | None:
        """None if all that it runs was agreed to, byte for byte as it is now."""
        if not (unknown := self._unknown(preset)):
            return None

        def answer(agrees: bool) -> None:
            self._remember(list(unknown.values()) * agrees)
            then(agrees)

        asked = replace(preset, chain=tuple(step for step in preset.chain if step.plugin in unknown))
        opening = f"The preset {preset.name!r} has code that is new to rtbss, or has changed."
        return Question(
            "\n\n".join([opening, *code_warnings(asked), "Run it only if you trust its author."]), answer
        )

    def _unknown(self, preset: Preset) -> dict[str, str]:
        digests = {step.plugin: code_digest(step.plugin) for step in preset.chain}
        return {name: digest for name, digest in digests.items() if digest and digest not in self._trusted}

    def _remember(self, digests: list[str]) -> None:
        self._trusted[:] = [*self._trusted, *digests][-_MAX_REMEMBERED:]
