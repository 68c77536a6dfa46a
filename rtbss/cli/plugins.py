"""`rtbss plugins`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from rtbss.cli import options
from rtbss.cli.terminal import print_json, print_table, printable
from rtbss.errors import Error, Fault

app = typer.Typer(rich_markup_mode=None)

Name = Annotated[
    str, typer.Argument(help="An installed plugin, FILE.py[:CLASS], ladspa:LIBRARY[:LABEL] or vst3:BUNDLE.")
]


@app.callback(invoke_without_command=True)
def plugins(context: typer.Context, as_json: options.Json = False) -> None:
    """List the plugins and their parameters."""
    if context.invoked_subcommand is not None:
        return
    from rtbss.host.loader.registry import plugin_names
    from rtbss.host.loader.vst3.bundles import installed_bundles

    described: list[dict[str, Any]] = []
    for name in plugin_names():
        try:
            described.append(_described(name))
        except Error as error:
            described.append({"name": name, "error": str(error), "parameters": []})
    if as_json:
        print_json(described)
    else:
        for plugin in described:
            _print(plugin)
        if bundles := dict.fromkeys(f"vst3:{bundle.stem}" for bundle in installed_bundles()):
            print(printable(f"Bundles that `rtbss plugins show` can load: {', '.join(bundles)}"))


@app.command()
def show(name: Name, as_json: options.Json = False) -> None:
    """List the parameters of one plugin, Python file, LADSPA effect or VST3 effect."""
    (print_json if as_json else _print)(_described(name))


@app.command()
def check(
    name: Name,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="The sample rate to check at.")] = None,
    channels: Annotated[int | None, typer.Option(metavar="N", help="How many channels to give it.")] = None,
    sources: Annotated[int | None, typer.Option(metavar="N", help="How many sources to ask for.")] = None,
    params: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Hold a plugin to the contract: block size, latency, reset, finite output and load."""
    from rtbss.host.config.presets import Preset, Step
    from rtbss.host.diagnostics.validator import accepted_setup, check_plugin
    from rtbss.host.loader.references import Reference
    from rtbss.host.loader.registry import load_plugin

    load_plugin(name)  # a wrong name is the first thing to say
    alone = Preset(name, "", (Step(name, Reference.parse(name).short_name),))
    (step,) = alone.with_params(options.parse_params(params)).chain
    setup = accepted_setup(step, rate, channels, sources)
    findings = check_plugin(step, setup)
    rows = [{"check": one.subject, "verdict": one.verdict, "detail": one.text} for one in findings]
    if as_json:
        print_json({"name": name, "setup": asdict(setup), "findings": rows})
    else:
        print(
            printable(
                f"{name}: {setup.channels} channel(s), {setup.sources} source(s), {setup.samplerate} Hz"
            )
        )
        print_table(list(row.values()) for row in rows)
    if failed := [finding.subject for finding in findings if finding.verdict == "fail"]:
        raise Fault(f"Plugin {name!r} breaks the contract: {', '.join(failed)}.")


def _described(name: str) -> dict[str, Any]:
    from rtbss.host.loader.parameters import describe_values
    from rtbss.host.loader.references import Reference
    from rtbss.host.loader.registry import load_plugin, summary

    plugin = load_plugin(name)
    parameters = [
        asdict(parameter) | {"takes": describe_values(parameter)} for parameter in plugin.parameters
    ]
    return {
        "name": Reference.parse(name).short_name,
        "description": summary(plugin),
        "parameters": parameters,
    }


def _print(plugin: dict[str, Any]) -> None:
    print(printable(f"{plugin['name']}: {plugin.get('error') or plugin['description']}"))
    for parameter in plugin["parameters"]:
        print(printable(f"  {plugin['name']}.{parameter['name']}{_setting(parameter)}"))
        print(printable(f"      {parameter['help']}"))


def _setting(parameter: dict[str, Any]) -> str:
    if parameter["button"]:
        return "  (a button)"
    default = (
        str(parameter["default"]).lower() if isinstance(parameter["default"], bool) else parameter["default"]
    )
    return f"={default}  ({parameter['takes']}{'; live' * parameter['live']})"
