"""From a study's visits to the data of a model at each of several times."""
