"""The live page, on viser. Import it only once viser is known to be installed."""
