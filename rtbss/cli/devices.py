"""`rtbss devices`."""

from rtbss.cli import options
from rtbss.cli.terminal import print_json, print_table, say


def devices(as_json: options.Json = False) -> None:
    """List the audio devices."""
    from rtbss.host.config.arrays import recognise
    from rtbss.io.device.devices import list_devices

    rows = [
        {
            "number": device.index,
            "name": device.name,
            "inputs": device.inputs,
            "outputs": device.outputs,
            "samplerate": device.samplerate,
            "api": device.api,
            "default": ["input"] * device.is_default_input + ["output"] * device.is_default_output,
            "array": array.name if device.inputs and (array := recognise(device)) else "",
        }
        for device in list_devices()
    ]
    if as_json:
        print_json(rows)
    elif rows:
        cells = [[", ".join(v) if isinstance(v, list) else v for v in row.values()] for row in rows]
        print_table([list(rows[0]), *cells])
    else:
        say("There are no audio devices. `rtbss demo` and `rtbss separate` need none.")
