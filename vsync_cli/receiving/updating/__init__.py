"""Makes the destination match the listing."""
