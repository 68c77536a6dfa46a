"""Where VST3 bundles and Audio Units are kept. Nothing is run here."""

import hashlib
import os
from pathlib import Path

from rtbss.errors import UsageError, unknown

_FOLDERS = (
    "~/.vst3",
    "/usr/local/lib/vst3",
    "/usr/lib/vst3",
    "/usr/lib64/vst3",
    "~/Library/Audio/Plug-Ins/VST3",
    "/Library/Audio/Plug-Ins/VST3",
    "~/Library/Audio/Plug-Ins/Components",
    "/Library/Audio/Plug-Ins/Components",
    "$LOCALAPPDATA/Programs/Common/VST3",
    "$COMMONPROGRAMFILES/VST3",
)
_PATTERNS = ("*.vst3", "*/*.vst3", "*.component")  # makers often have a folder of their own


def installed_bundles() -> list[Path]:
    """Those in VST3_PATH, and then those in the usual folders."""
    usual = (os.path.expanduser(os.path.expandvars(folder)) for folder in _FOLDERS)  # noqa: PTH111 (never raises)
    folders = [
        *filter(None, os.environ.get("VST3_PATH", "").split(os.pathsep)),
        *filter(os.path.isabs, usual),
    ]
    return [
        bundle.absolute()
        for folder in folders
        for pattern in _PATTERNS
        for bundle in sorted(Path(folder).glob(pattern))
    ]


def find_bundle(name: str) -> Path:
    """By absolute path, or by name."""
    if Path(name).is_absolute():
        if not os.path.exists(name):  # noqa: PTH110 (never raises)
            raise UsageError(f"There is no bundle {name!r}. A preset's paths start from its own folder.")
        return Path(name)
    bundles = installed_bundles()
    for bundle in bundles:
        if name in (bundle.name, bundle.stem):
            return bundle
    error = unknown("VST3 bundle", name, {bundle.stem for bundle in bundles})
    raise UsageError(f"{error} For another, install it, give its path or set VST3_PATH.")


def bundle_digest(bundle: Path) -> str:
    """Of every file in it. On Windows a bundle may be a single file."""
    digest = hashlib.sha256()
    for path in filter(Path.is_file, [bundle, *sorted(bundle.rglob("*"))]):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
