"""VST3 effects, and Audio Units on macOS, through the optional package pedalboard."""
