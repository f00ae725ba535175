"""Questions put to a finished diagram: regions, permanence, sensitivity, proof and basins."""
