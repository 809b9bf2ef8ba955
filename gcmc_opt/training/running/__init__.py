"""The run: its loop, its scores, its checkpoint and its hold on a folder."""
