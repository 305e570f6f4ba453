"""Measured poses of the tractor, as they come, to a track that a chain can be towed along."""
