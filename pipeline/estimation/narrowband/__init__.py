"""Sources in one frequency bin: fitted by maximum likelihood, and counted by tests."""
