"""The paper's Figures 2 to 9."""
