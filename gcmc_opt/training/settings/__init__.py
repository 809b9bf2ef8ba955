"""What a run is asked to do: its settings, task and first policy, and how they are typed."""
