"""Each track's own signal, with the other tracks suppressed."""
