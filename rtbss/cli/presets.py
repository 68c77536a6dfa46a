"""`rtbss presets`."""

from typing import Annotated

from typer import Argument

from rtbss.cli import options
from rtbss.cli.terminal import print_json, print_table


def presets(
    name: Annotated[str | None, Argument(help="Print this one as TOML, to start your own from.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the presets."""
    from rtbss.host.presets import as_toml, built_in_descriptions, load_preset

    if name is None:
        descriptions = built_in_descriptions()
        if as_json:
            print_json([{"name": name, "description": text} for name, text in descriptions.items()])
        else:
            print_table(descriptions.items())
        return
    preset = load_preset(name)
    if as_json:
        chain = [{"plugin": step.plugin, "id": step.id, "params": dict(step.params)} for step in preset.chain]
        print_json({"name": preset.name, "description": preset.description, "chain": chain})
    else:
        print(as_toml(preset), end="")
