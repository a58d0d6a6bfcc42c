"""Flow matching: a network that the shipped generator uses too, and a recipe that trains one from scratch."""
