"""The public Python names. Each imports what it needs when it is called, so that the commands start at once."""
