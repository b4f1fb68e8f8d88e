"""The inverse problem: conditioning, misfits, layer growth, uncertainty and the result."""
