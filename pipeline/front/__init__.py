"""From samples to windows: channel selection, transforms and sliding covariances."""
