"""Archives on Dask: each capture is surveyed, estimated in segments, and then tracked as a whole.

captures → store (what is left to do) → driver → tasks, on a cluster → store (results)
"""
