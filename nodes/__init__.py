"""Everything in doastream that touches the world: inputs, sockets, processes, screens.

Only the names that a module lists in `__all__` are public. The rest may change in any release.
"""
