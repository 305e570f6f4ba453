"""Users' paths and outlines."""
