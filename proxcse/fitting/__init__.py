"""From the options of ``fit`` to records: plans, tasks, the engine and workers."""
