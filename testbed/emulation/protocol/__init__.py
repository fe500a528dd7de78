"""What a run and its agents agree on: the wiring, the sockets, and each agent's control messages."""
