"""Power-control policies: a network and a floor in, an allocation out."""
