"""The symbolic derivation, and the code generated from it."""
