"""A language and compiler for neural circuits."""
