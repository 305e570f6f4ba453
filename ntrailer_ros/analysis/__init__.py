"""What follows from a model or a run."""
