"""Numerical building blocks. They know nothing of models, specs or files."""
