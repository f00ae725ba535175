"""What a model may ask for. The limits lie far above real models and stop runaway input."""

FILE_BYTES = 10_000_000
NESTING = 100
ARRAY_LENGTH = 10_000
STATEMENTS = 100_000
STATES = 2_000
OPERATIONS = 500_000
TABLE_LENGTH = 1_000_000
