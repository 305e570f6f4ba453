"""The studies behind docs/validation.md. Run them with `python -m studies`."""
