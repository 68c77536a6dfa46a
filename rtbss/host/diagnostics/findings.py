"""The outcome of one check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool | None
    """None for what cannot be judged, or is absent but not needed."""
    text: str

    @property
    def verdict(self) -> str:
        return {True: "pass", False: "fail", None: "unclear"}[self.ok]
