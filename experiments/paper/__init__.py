"""The paper's tables and figures, and what each of its ideas is worth."""
