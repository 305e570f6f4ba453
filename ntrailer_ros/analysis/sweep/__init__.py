"""Where the bodies go."""
