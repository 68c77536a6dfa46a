"""Devices, files and the recorder: the only code that knows PortAudio or libsndfile."""
