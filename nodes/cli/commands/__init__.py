"""One module for each command, holding a function of the same name.

`doastream --help` imports them all, so each imports its heavy parts inside its function.
"""
