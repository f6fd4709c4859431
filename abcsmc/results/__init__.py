"""The HDF5 result format: writing, merging and reading."""
