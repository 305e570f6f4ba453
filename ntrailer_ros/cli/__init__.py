"""The `ntrailer` command."""
