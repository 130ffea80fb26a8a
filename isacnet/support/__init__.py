"""Messages, limits, storage, progress and workers. Nothing here knows of radio."""
