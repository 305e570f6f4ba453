"""Search, collision checks and path following."""
