"""Traces with no offsets: plane waves that go straight down and come straight back."""
