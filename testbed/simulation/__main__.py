"""Compile the engine into the cache. With any argument, that is the engine for links with a bandwidth."""

import sys

import numpy as np

from rqsafe.orchestrator.state.tables import LINK_READING, READING

from . import engine
from .world import Memory

if __name__ == "__main__":
    memory = Memory(has_link_queues=len(sys.argv) > 1)
    engine.advance(memory.world, 0.0)
    engine.schedule(memory.world, 0.0, 0, 0, 0, 0)
    engine.read(memory.world, np.zeros(0, READING), np.zeros(0, LINK_READING))
