"""Inputs that come as they are made: feeds, GNU Radio, Heimdall, pipes and simulations."""
