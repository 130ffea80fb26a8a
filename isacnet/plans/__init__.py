"""The main job: from sites to powers, forecasts and advice, and the files that a planner takes away."""
