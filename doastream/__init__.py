"""doastream under its own name.

pytest imports this package in every project that has doastream installed, so it imports nothing.
"""
