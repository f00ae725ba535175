"""One diagram for each of many parameter sets."""
