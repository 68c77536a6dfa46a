"""The options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from rtbss.errors import UsageError, unknown

if TYPE_CHECKING:
    from rtbss.host.config.options import RunOptions

Preset = Annotated[
    str | None,
    Option(
        "--preset",
        metavar="NAME|FILE",
        help="See `rtbss presets`. By default rtbss picks one and says which.",
    ),
]
Sources = Annotated[
    str | None,
    Option(
        "--sources",
        metavar="N|auto",
        help="How many sources to separate. By default as the preset says, or 2.",
    ),
]
Channels = Annotated[
    str | None, Option("--channels", metavar="LIST", help="The channels to use, from 1, as in 2-5 or 1,3.")
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="PLUGIN.PARAMETER=VALUE", help="Set a parameter; see `rtbss plugins`. Repeatable."
    ),
]
Model = Annotated[Path | None, Option("--model", metavar="FILE", help="Start from a saved model.")]
SaveModel = Annotated[
    Path | None, Option("--save-model", metavar="FILE", help="Save what was learned, at the end.")
]
Example = Annotated[
    list[str] | None,
    Option(
        "--example", metavar="N=FILE", help="Tie output N to the source that is alone in FILE. Repeatable."
    ),
]
Raw = Annotated[
    str | None,
    Option("--raw", metavar="TYPE,CHANNELS,RATE", help="The input is headerless PCM, as in s16le,4,16000."),
]
Format = Annotated[str, Option("--format", metavar="float|16|24|flac", help="How sound is written.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a recording or model that is in the way.")]
Mix = Annotated[bool, Option("--mix", help="Also write mix.wav: the sources levelled and added up.")]
Device = Annotated[
    str | None,
    Option("--device", metavar="NAME", help="The input device, by part of its name; see `rtbss devices`."),
]
Rate = Annotated[
    int | None, Option("--rate", metavar="HZ", help="The device's sample rate. By default its own.")
]
Array = Annotated[
    str | None,
    Option(
        "--array",
        metavar="NAME|FILE|none",
        help="Which channels are microphones, and their positions for directions; see `rtbss arrays`.",
    ),
]
Tracks = Annotated[
    str | None,
    Option("--tracks", metavar="all|LIST", help="Take these audio tracks of a video as the channels."),
]
Late = Annotated[
    str | None,
    Option(
        "--late",
        metavar="N=MS,...|none",
        help="Channel N arrives MS milliseconds late. By default rtbss measures it.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def parse_sources(text: str) -> int | str:
    from rtbss.host.config.checks import check_setup

    try:
        count: int | str = int(text)
    except ValueError:
        count = text.strip().lower()
    return check_setup(16_000, 1, count).sources or "auto"


def _parse_tracks(text: str) -> tuple[int, ...] | Literal["all"]:
    from rtbss.host.config.channels import parse_channels

    return "all" if text.strip().lower() == "all" else tuple(parse_channels(text, "track"))


def parse_pairs(items: list[str] | None, flag: str, form: str) -> dict[str, str]:
    pairs = {}
    for item in items or ():
        key, equals, value = item.partition("=")
        if not (equals and key.strip()):
            raise UsageError(f"{flag} {item!r} lacks a name and a value. Write it as {form}.")
        pairs[key.strip()] = value
    return pairs


def parse_params(items: list[str] | None) -> dict[str, str]:
    return parse_pairs(items, "--set", "plugin.parameter=value")


def run_options(
    preset: str | None = None,
    sources: str | None = None,
    channels: str | None = None,
    params: list[str] | None = None,
    model: Path | None = None,
    save_model: Path | None = None,
    examples: list[str] | None = None,
    raw: str | None = None,
    encoding: str = "float",
    overwrite: bool = False,
    array: str | None = None,
    tracks: str | None = None,
    late: str | None = None,
    **others: Any,
) -> "RunOptions":
    """The shared options, checked as far as they can be without the input."""
    from rtbss.host.config.arrays import load_array
    from rtbss.host.config.channels import parse_channels
    from rtbss.host.config.late_channels import parse_late
    from rtbss.host.config.options import RunOptions
    from rtbss.host.config.presets import load_preset
    from rtbss.io.read.pcm import PcmFormat
    from rtbss.io.record.session import ENCODINGS

    if encoding not in ENCODINGS:
        raise unknown("--format", encoding, ENCODINGS)
    paths = parse_pairs(examples, "--example", "1=FILE")
    if not all(number.isdecimal() and len(number) < 4 for number in paths):
        raise UsageError("--example needs the number of an output. Write it as 1=FILE.")
    if preset is not None:
        load_preset(preset).with_params(parse_params(params))
    return RunOptions(
        preset=preset,
        sources=None if sources is None else parse_sources(sources),
        channels=None if channels is None else tuple(parse_channels(channels)),
        params=parse_params(params) or None,
        model=model,
        save_model=save_model,
        examples={int(number): Path(path).expanduser() for number, path in paths.items()},
        raw=None if raw is None else PcmFormat.parse(raw),
        encoding=encoding,
        overwrite=overwrite,
        array=None if array is None else load_array(array),
        tracks=None if tracks is None else _parse_tracks(tracks),
        late=None if late is None else parse_late(late),
        **others,
    )
