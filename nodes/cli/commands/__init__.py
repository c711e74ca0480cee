"""One module for each command, holding a function of the same name.

Each imports its heavy parts inside its function, so that its `--help` is quick.
"""
