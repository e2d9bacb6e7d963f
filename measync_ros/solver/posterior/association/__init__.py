"""How an edge gets its choice: as a bridge, by a cycle over bridges, or against the map."""
