"""What fixed sites cover: many random loads of UEs and targets, gathered in squares on the map."""
