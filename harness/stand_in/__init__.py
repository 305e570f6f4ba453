"""A robot with trailers that shares no code with the product: a `plant`, and its `driver`."""
