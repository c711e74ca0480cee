"""From one window of IQ samples to the channels that its transmitters occupy."""
