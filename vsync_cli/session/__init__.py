"""One run: the route that it takes, and what each end does once there is a link."""
