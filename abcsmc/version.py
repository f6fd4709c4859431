"""The release number, stored with every result."""

__version__ = "0.3.0"
