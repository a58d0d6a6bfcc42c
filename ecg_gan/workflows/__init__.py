"""One function for each thing a user can ask for. The prompts and the pages both call these."""
