"""Everything in doastream that touches the world: inputs, sockets, processes, screens."""
