"""The kinds of curve: their defining systems, test functions and starters."""
