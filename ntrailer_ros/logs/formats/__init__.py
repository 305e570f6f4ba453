"""Other programs' files and objects, as sheets of columns."""
