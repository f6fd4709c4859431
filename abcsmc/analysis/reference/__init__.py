"""Running, summarising and cross-validating the specs that are answered from a reference table."""
