"""The problem, the searches that solve it, the verdict on what they find, and the result."""
