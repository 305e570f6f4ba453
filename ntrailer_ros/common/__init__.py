"""What every layer shares: errors, array types, and safe reading and writing of files."""
