"""The Tuner's trials as rows of a table: on their way out, and as people bring them back."""
