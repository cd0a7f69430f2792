"""Turns the source arguments into a listing."""
