"""Names of plugins: NAME, FILE.py[:CLASS], ladspa:LIBRARY[:LABEL] or vst3:BUNDLE[:NAME]. Nothing is run."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from rtbss.errors import UsageError

_PYTHON = re.compile(r"(.+\.py)(?::(\w+))?", re.DOTALL)
_NATIVE = re.compile(r"(ladspa|vst3):(.+?)(?::([^:/\\]+))?", re.DOTALL)


@dataclass(frozen=True)
class Reference:
    kind: Literal["installed", "python", "ladspa", "vst3"]
    place: str
    """The entry point, the file, the library or the bundle."""
    member: str = ""
    """The class or the label, where the place has several."""

    @classmethod
    def parse(cls, name: str) -> "Reference":
        if "\0" in name:
            raise UsageError(f"The plugin {name!r} has a null character in its name. Take it out.")
        if match := _NATIVE.fullmatch(name):
            return cls("ladspa" if match[1] == "ladspa" else "vst3", match[2], match[3] or "")
        if match := _PYTHON.fullmatch(name):
            return cls("python", match[1], match[2] or "")
        return cls("installed", name)

    def __str__(self) -> str:
        return f"{self.kind}:" * self.is_native + self.place + (self.member and f":{self.member}")

    @property
    def is_native(self) -> bool:
        return self.kind in ("ladspa", "vst3")

    @property
    def is_path(self) -> bool:
        """A library without a folder is no path: it is looked for where its kind is kept."""
        return self.kind == "python" or (self.is_native and bool({"/", os.sep} & set(self.place)))

    @property
    def short_name(self) -> str:
        """Its half of a dotted key, unless the preset gives it an id."""
        if self.kind == "installed":
            return self.place
        return re.sub(r"[\s=]+", "_", self.member or Path(self.place).stem) or self.kind

    @property
    def notice(self) -> str:
        """What the user is told before it runs. Installing a package was consent enough."""
        if self.kind == "installed":
            return ""
        what = "Python file" if self.kind == "python" else "native library"
        return f"This runs the {what} {self.place!r}, with all your rights."

    def anchored(self, folder: Path) -> "Reference":
        """With a path from `folder` made absolute."""
        if not self.is_path:
            return self
        # Unlike their twins in pathlib, these raise for no name.
        return replace(self, place=os.path.abspath(folder / os.path.expanduser(self.place)))  # noqa: PTH100, PTH111

    def seen_from(self, folder: Path) -> "Reference":
        """With a path inside `folder` made relative, so that the folder can be moved or shared."""
        folder = folder.absolute()
        if not (self.is_path and Path(self.place).is_relative_to(folder)):
            return self
        return replace(self, place=f"./{Path(self.place).relative_to(folder).as_posix()}")
