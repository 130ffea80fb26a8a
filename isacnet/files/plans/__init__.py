"""What a planner takes away from `allocate`: arrays, tables, a map layer and a page."""
