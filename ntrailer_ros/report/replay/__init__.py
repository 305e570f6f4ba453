"""A replay's figures and its page."""
