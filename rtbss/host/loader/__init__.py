"""Turns a plugin's name into its class, and checks values against its parameters."""
