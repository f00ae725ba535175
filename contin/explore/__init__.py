"""From curves to whole diagrams: first solutions, switching, merging, the audit and regions."""
