"""The experiments of Yang and Xie, arXiv 1405.6585: `python -m benchmarks.paper`."""
