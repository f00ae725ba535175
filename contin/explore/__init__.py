"""Finding first solutions, switching, merging, the audit, and regions."""
