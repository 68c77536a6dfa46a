"""`rtbss doctor`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from rtbss.cli import options
from rtbss.cli.terminal import print_json, printable, say
from rtbss.errors import UsageError

if TYPE_CHECKING:
    from rtbss.host.builder.inputs import PickedInput
    from rtbss.host.diagnostics.findings import Finding

_USUAL_RATE, _USUAL_CHANNELS = 16_000, 4
_MARKS = {True: "ok", False: "PROBLEM", None: "-"}


def doctor(
    device: options.Device = None,
    rate: options.Rate = None,
    channels: options.Channels = None,
    array: options.Array = None,
    sources: options.Sources = None,
    presets: Annotated[
        list[str] | None, Option("--preset", metavar="NAME|FILE", help="Try only this preset. Repeatable.")
    ] = None,
    duration: Annotated[
        float, Option(metavar="SECONDS", help="How long to listen, and to try each preset.")
    ] = 3,
    as_json: options.Json = False,
) -> None:
    """Check the libraries and the microphones, and try which presets this machine runs live."""
    if not 0.1 <= duration <= 60:
        raise UsageError(f"--duration must be from 0.1 to 60 seconds, not {duration:g}.")
    from rtbss.host.config.presets import load_preset, preset_names
    from rtbss.host.diagnostics import system as checkup
    from rtbss.host.diagnostics.desktop import check_desktop

    count, findings = options.parse_sources(sources) if sources else None, []
    for preset in presets or ():
        load_preset(preset)

    def report(finding: "Finding") -> None:
        findings.append(finding)
        if not as_json:
            print(printable(f"{_MARKS[finding.ok]:8}{finding.subject}: {finding.text}"), flush=True)

    report(checkup.check_portaudio())
    report(checkup.check_qt())
    for finding in check_desktop():
        report(finding)
    choice = None
    if findings[0].ok:
        choice, finding = _find_input(device, rate, channels, array)
        report(finding)
    if choice is not None:
        say(f"Listening for {duration:g} s. Say something.")
        for finding in checkup.check_channels(choice, duration):
            report(finding)
    is_healthy = all(finding.ok is not False for finding in findings)
    for finding in _try_presets(presets or preset_names(), choice, count, duration):
        report(finding)
    if as_json:
        print_json([{"subject": one.subject, "ok": one.ok, "text": one.text} for one in findings])
    raise Exit(0 if is_healthy else 1)


def _find_input(
    device: str | None, rate: int | None, channels: str | None, array: str | None
) -> tuple["PickedInput | None", "Finding"]:
    from rtbss.host.builder import pick_input
    from rtbss.host.config.options import InputSpec
    from rtbss.host.diagnostics.findings import Finding

    spec = InputSpec("device", device or "")
    chosen = options.run_options(channels=channels, array=array, input=spec, samplerate=rate, reconnect=0)
    try:
        choice = pick_input(chosen)
    except UsageError as error:
        if any(given is not None for given in (device, rate, channels, array)):
            raise
        return None, Finding("Device", False, str(error))
    source = choice.input
    text = f"{source.name}, with {source.channels} channel(s) at {source.samplerate} Hz."
    is_sound = not any(event.is_warning for event in choice.events)
    return choice, Finding("Device", is_sound, " ".join([text, *map(str, choice.events)]))


def _try_presets(
    presets: list[str], choice: "PickedInput | None", sources: int | str | None, seconds: float
) -> Iterator["Finding"]:
    from rtbss.host.diagnostics.findings import Finding
    from rtbss.host.diagnostics.realtime import try_preset
    from rtbss.host.diagnostics.signals import trial_sound

    rate, channels = (
        (choice.input.samplerate, len(choice.channels)) if choice else (_USUAL_RATE, _USUAL_CHANNELS)
    )
    asked = "" if sources is None else f"{sources} source(s) in "
    say(f"Trying presets on {asked}{channels} channel(s) at {rate} Hz. They may compile.")
    sound = trial_sound(seconds, rate, channels)
    for preset in presets:
        trial = try_preset(preset, sound, rate, sources)
        verdict = (
            f"Runs live, on {trial.cores} cores." if trial.runs_live else f"Does not run live. {trial.reason}"
        )
        yield Finding(f"Preset {preset}", trial.runs_live, verdict)
