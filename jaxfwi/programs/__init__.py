"""Compiled programs: making them, keeping them on disk and in memory, and timing that."""
