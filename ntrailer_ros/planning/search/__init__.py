"""Finding a route."""
