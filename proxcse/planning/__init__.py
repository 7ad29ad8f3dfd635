"""Before the outcomes are in: the size of a study, and the choice of its proxies."""
