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
) -> None:
    """Separate two synthetic voices in a simulated room, live. Needs no hardware."""
    from rtbss.io.record.session import check_folder, unused_folder

    folder = output or unused_folder(Path("rtbss-demo"))
    check_folder(folder, overwrite=overwrite)
    say(f"Two synthetic voices talk at once, to four microphones in a simulated room, for {_SECONDS} s.")
    say("The first run compiles for a while.")
    from rtbss.cli.meters import watch
    from rtbss.demo import demo_scene
    from rtbss.host.builder import build_engine
    from rtbss.host.builder.inputs import from_demo
    from rtbss.host.signals import ending_signals

    scene, chosen = demo_scene(_SECONDS), options.run_options("room", record=folder, overwrite=overwrite)
    engine = build_engine(chosen, from_demo([scene.mixture], chosen))
    with ending_signals() as signals, engine:
        watch(engine, chosen, signals)
    if engine.error is not None:
        raise engine.error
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

    names = ("input.wav", "source-1.wav", "source-2.wav")
    settled = slice(_SETTLING_SECONDS * SAMPLERATE, None)
    signals = np.column_stack([read_at(folder / name, SAMPLERATE, _SECONDS)[settled, 0] for name in names])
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
        try:
            device = find_device(None, "output")
            for name, audio in zip(names, signals.T, strict=True):
                say(f"Playing {name}")
                play(device, 2 * audio[-_PLAYED_SECONDS * SAMPLERATE :, None], SAMPLERATE)
        except Error:
            say("There is no way to play sound here. Open the files in any player.")
