"""What the user wants to run, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from rtbss.frontend import Preset


@dataclass(frozen=True)
class Origin:
    kind: Literal["device", "file", "demo"]
    name: str = ""
    """A device's name or a file's path."""

    @property
    def title(self) -> str:
        if self.kind == "demo":
            return "Demo: two synthetic voices"
        return Path(self.name).name if self.kind == "file" else self.name


DEMO = Origin("demo")


@dataclass(frozen=True)
class Plan:
    """None leaves a choice to rtbss."""

    origin: Origin | None = None
    channels: tuple[int, ...] | None = None
    preset: Preset | None = None
    sources: int | str = 2


@dataclass(frozen=True)
class Wishes:
    """What the command line asked for. None keeps what was remembered."""

    origin: Origin | None = None
    channels: tuple[int, ...] | None = None
    preset: Preset | None = None
    sources: int | str | None = None
    params: Mapping[str, str] = field(default_factory=dict)

    def over(self, plan: Plan) -> Plan:
        if self.origin not in (None, plan.origin):
            plan = replace(plan, origin=self.origin, channels=None)
        return Plan(
            plan.origin,
            self.channels or plan.channels,
            self.preset or plan.preset,
            self.sources or plan.sources,
        )
