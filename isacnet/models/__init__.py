"""What is learned: the modules, their features, their graphs and their checkpoints."""
