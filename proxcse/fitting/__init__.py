"""From the options of ``fit`` to records: the plan, its schedule and the workers."""
