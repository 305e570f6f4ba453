"""One file for each executable. They convert messages and hold no mathematics."""
