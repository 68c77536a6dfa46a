"""Measures the input and the outputs, whichever separator runs."""
