"""Choosing who listens, lights and serves, and on which pilot."""
