"""What a wavefront tells besides its direction: how near its source is, or how fast it moves."""
