"""What every layer shares: the sample, the bridge table, scores and records."""
