"""Changes a destination."""
