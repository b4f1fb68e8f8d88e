"""Compiled programs: making them ahead of need, keeping them on disk, and timing that."""
