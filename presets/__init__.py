"""The built-in presets, installed as `rtbss.presets`."""
