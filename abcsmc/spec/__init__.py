"""From a YAML file to validated variants and the problems that they pose."""
