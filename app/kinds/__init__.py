"""A folder for each kind of pool, with its model, programme, planner and dispatcher."""
