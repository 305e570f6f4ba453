"""The derived model as functions on numbers, and their integration."""
