"""The built-in plugins. The host finds them through the `rtbss.plugins` entry-point group."""
