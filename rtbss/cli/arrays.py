"""`rtbss arrays`."""

from rtbss.cli import options
from rtbss.cli.terminal import print_json, print_table


def arrays(as_json: options.Json = False) -> None:
    """List the microphone arrays that rtbss recognises."""
    from rtbss.host.config.arrays import built_in_arrays

    profiles = [
        array.as_table() | {"microphones": [channel + 1 for channel in array.microphones or ()]}
        for array in built_in_arrays()
    ]
    if as_json:
        print_json(profiles)
        return
    rows = [
        (
            profile["name"],
            profile["description"],
            f"{profile['channels']} at {profile['samplerate']} Hz",
            ",".join(map(str, profile["microphones"])),
            "yes" if profile["positions"] else "no",
        )
        for profile in profiles
    ]
    print_table([("name", "array", "channels", "microphones", "directions"), *rows])
