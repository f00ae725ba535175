"""The expression graph, with its derivatives, its text and its machine code."""
