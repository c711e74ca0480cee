"""The mathematics of doastream: no sockets, captures, clocks or plots."""
