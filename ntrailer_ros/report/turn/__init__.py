"""A turn's figures, drawing and CAD files."""
