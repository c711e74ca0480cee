"""What `doastream simulate` makes of a scenario: a capture with its truth, or a live feed."""
