"""What the user asks for: run options, presets, array profiles and channel lists."""
