"""Runs plugins: discovery, presets, chains, learners, `Stream` and the live engine."""
