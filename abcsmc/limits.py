"""Limits on input, far above real use, so that a mistake is refused at once. See docs/specs.md."""

SPEC_BYTES = 1_000_000
SPEC_DEPTH = 20
SPEC_VALUES = 200_000
EXPRESSION_LENGTH = 1_000
EXPRESSION_BRACKETS = 200
PARAMETERS = 20_000
SMOOTHED_PARAMETERS = 300
NETWORK_SIZE = 1_000  # compartments, and reactions, counted over the groups
EXPRESSION_OPERATIONS = 1_000_000  # in all of a model, counted over the groups
EXPRESSION_NESTING = 60
SBML_BYTES = 20_000_000
SBML_NESTING = 2_000
SBML_EVENTS = 200
FORMULA_LENGTH = 20_000  # in PEtab
TASKS = 100_000
DATA_BYTES = 100_000_000
DATA_CELLS = 10_000_000
TABLE_CELLS = 500_000_000  # of simulated parameters and summaries
CORRELATED_ROWS = 100_000
SUMMARIES = 1_000_000
LEARNED_OUTPUT = 100_000  # numbers from which summaries are learned
COMMAND_OUTPUT_BYTES = 10_000_000
