"""When to warn, when to add a note, and in what words."""
