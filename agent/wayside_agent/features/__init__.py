"""From raw readings to vehicles: cutting loop streams, measuring waveforms, pairing loops and merging plate reads."""
