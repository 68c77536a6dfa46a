"""`rtbss demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtbss.cli import options
from rtbss.cli.terminal import printable, say
from rtbss.errors import Error

if TYPE_CHECKING:
    from rtbss.demo import Scene

_SECONDS, _SETTLING_SECONDS, _PLAYED_SECONDS = 14, 6, 5


def demo(
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="By default rtbss-demo, numbered if that exists."),
    ] = None,
    play: Annotated[
        bool, Option("--play/--no-play", help="Play the result, if there is an output device.")
    ] = True,
    overwrite: options.Overwrite = False,
    preset: Annotated[
        str, Option(metavar="NAME|FILE", help="With conversation, three voices hold a short meeting.")
    ] = "room",
) -> None:
    """Separate synthetic voices in a simulated room, live. Needs no hardware."""
    from rtbss.io.record.session import check_folder, unused_folder

    folder = output or unused_folder(Path("rtbss-demo"))
    check_folder(folder, overwrite=overwrite)
    say("The first run compiles for a while.")
    chosen = options.run_options(preset, record=folder, overwrite=overwrite)
    from rtbss.cli.live_run import finish
    from rtbss.cli.meters import watch
    from rtbss.demo import SAMPLERATE, demo_scene, meeting_scene
    from rtbss.host.builder import build_engine
    from rtbss.host.builder.inputs import from_demo, wants_meeting
    from rtbss.host.signals import ending_signals

    scene = meeting_scene() if (is_meeting := wants_meeting(chosen)) else demo_scene(_SECONDS)
    who = (
        "Three synthetic voices hold a meeting, around"
        if is_meeting
        else "Two synthetic voices talk at once, to"
    )
    say(f"{who} four microphones in a simulated room, for {len(scene.mixture) // SAMPLERATE} s.")
    engine = build_engine(chosen, from_demo([scene.mixture], chosen))
    with ending_signals() as signals, engine:
        watch(engine, chosen, signals)
        finish(engine)
    if error := engine.error or engine.loss:
        raise error
    print(printable(f"The mixture is {folder / 'input.wav'}, and the voices are beside it as source-N.wav."))
    if not signals:
        _report(scene, folder, play)


def _report(scene: "Scene", folder: Path, playing: bool) -> None:
    import numpy as np
    from scipy.optimize import linear_sum_assignment

    from rtbss.demo import SAMPLERATE
    from rtbss.dsp.sdr import pairwise_sdr
    from rtbss.io.device.devices import find_device
    from rtbss.io.device.monitor import play
    from rtbss.io.read.files import read_at

    names = ["input.wav", *sorted(path.name for path in folder.glob("source-*.wav"))]
    seconds, talkers = len(scene.voices) / SAMPLERATE, scene.voices.shape[1]
    if len(names) - 1 != talkers:
        say(f"Warning: {talkers} voices spoke, and there are {len(names) - 1} output(s).")
    settled = slice(_SETTLING_SECONDS * SAMPLERATE, None)
    signals = np.column_stack([read_at(folder / name, SAMPLERATE, seconds)[settled, 0] for name in names])
    table = pairwise_sdr(scene.voices[settled], signals)
    before, after = (
        table[:, 0].mean(),
        table[:, 1:][linear_sum_assignment(table[:, 1:], maximize=True)].mean(),
    )
    print(
        f"Improvement: {after - before:.1f} dB. From {_SETTLING_SECONDS} s on, the signal-to-distortion "
        f"ratio is {before:.1f} dB at the microphone and {after:.1f} dB at the outputs."
    )
    if playing:
        played = _PLAYED_SECONDS * (talkers - 1)  # a meeting needs longer for everyone to speak
        try:
            device = find_device(None, "output")
            for name, audio in zip(names, signals.T, strict=True):
                say(f"Playing {name}")
                play(device, 2 * audio[-played * SAMPLERATE :, None], SAMPLERATE)
        except Error:
            say("There is no way to play sound here. Open the files in any player.")
