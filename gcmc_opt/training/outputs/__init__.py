"""What comes out of a run: progress, curves, scores, films and exported graphs."""
