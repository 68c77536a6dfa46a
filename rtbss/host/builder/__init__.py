"""Turns `RunOptions` into a run. Every front end starts one here, and nowhere else."""

from rtbss.host.builder.chains import build_chain, choose_chain
from rtbss.host.builder.engines import build_engine, reselect_preset
from rtbss.host.builder.inputs import PickedInput, pick_input

__all__ = ["PickedInput", "build_chain", "build_engine", "choose_chain", "pick_input", "reselect_preset"]
