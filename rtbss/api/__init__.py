"""The Python interface: `separate`, `Stream` and `listen`."""
