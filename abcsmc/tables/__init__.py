"""Read data as people save it, and write CSV."""
