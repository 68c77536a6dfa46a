"""LADSPA effects as plugins."""
