"""Training runs: their settings, their folder, the loop and playback."""
