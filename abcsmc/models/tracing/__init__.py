"""Running a Python `log_likelihood` on stand-ins for numbers, so that it writes itself into the expression graph."""
