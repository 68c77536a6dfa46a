"""`rtbss plugins`."""

from dataclasses import asdict
from typing import Any

import typer

from rtbss.cli import options
from rtbss.cli.terminal import print_json, printable
from rtbss.errors import Error

app = typer.Typer(rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def plugins(context: typer.Context, as_json: options.Json = False) -> None:
    """List the plugins and their parameters."""
    if context.invoked_subcommand is not None:
        return
    from rtbss.host.registry import plugin_names

    described = [_described(name) for name in plugin_names()]
    if as_json:
        print_json(described)
        return
    for plugin in described:
        print(printable(f"{plugin['name']}: {plugin.get('error') or plugin['description']}"))
        for parameter in plugin["parameters"]:
            print(
                printable(
                    f"  {plugin['name']}.{parameter['name']}{_setting(parameter)}\n      {parameter['help']}"
                )
            )


def _described(name: str) -> dict[str, Any]:
    from rtbss.host.parameters import describe_values
    from rtbss.host.registry import load_plugin, summary

    try:
        plugin = load_plugin(name)
    except Error as error:
        return {"name": name, "error": str(error), "parameters": []}
    parameters = [
        asdict(parameter) | {"takes": describe_values(parameter)} for parameter in plugin.parameters
    ]
    return {"name": name, "description": summary(plugin), "parameters": parameters}


def _setting(parameter: dict[str, Any]) -> str:
    if parameter["button"]:
        return "  (a button)"
    default = (
        str(parameter["default"]).lower() if isinstance(parameter["default"], bool) else parameter["default"]
    )
    return f"={default}  ({parameter['takes']}{'; live' * parameter['live']})"
