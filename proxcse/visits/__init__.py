"""From a study's tables of patients and visits to the data of a model."""
