"""`rtbss presets`."""

import sys
from typing import Annotated

from typer import Argument

from rtbss.cli import options
from rtbss.cli.terminal import print_json, print_table, say


def presets(
    name: Annotated[str | None, Argument(help="Print this one as TOML, to start your own from.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the presets, and say which suits which situation."""
    from rtbss.host.config.presets import (
        SITUATIONS,
        as_toml,
        built_in_descriptions,
        code_warnings,
        preview_preset,
    )

    if name is None:
        descriptions = built_in_descriptions()
        if as_json:
            print_json(
                [
                    {"name": name, "description": descriptions[name], "situation": SITUATIONS.get(name, "")}
                    for name in sorted(descriptions)
                ]
            )
        else:
            print_table(
                (name, SITUATIONS.get(name, text).rstrip(".") + ".") for name, text in descriptions.items()
            )
        return
    preset = preview_preset(name)  # looking at a stranger's preset must not run it
    for notice in code_warnings(preset):
        say(f"If you use it: {notice}")
    if as_json:
        chain = [{"plugin": step.plugin, "id": step.id, "params": dict(step.params)} for step in preset.chain]
        print_json(
            {
                "name": preset.name,
                "description": preset.description,
                "sources": preset.sources,
                "chain": chain,
            }
        )
    else:
        sys.stdout.buffer.write(as_toml(preset).encode(errors="replace"))  # TOML is UTF-8 in any locale
