"""The powers that a policy gave, and their exact figures."""
