"""What the navigator needs to drive a real vehicle: its base, its inputs and its surroundings."""
