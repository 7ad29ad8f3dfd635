"""Reading a study's tables of patients and visits onto one timeline."""
