"""`python -m nodes` is the `doastream` command."""

from nodes.cli.app import main

main()
