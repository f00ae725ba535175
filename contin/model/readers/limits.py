"""What a model may ask for. The limits lie far above real models and stop runaway input."""

FILE_BYTES = 10_000_000
NESTING = 100
STATES = ARRAY_LENGTH = 40_000
STATEMENTS = 200_000
OPERATIONS = 500_000
OPERATIONS_OF_STATE = 150  # are allowed for each, if that is more in all
TABLE_LENGTH = 1_000_000
