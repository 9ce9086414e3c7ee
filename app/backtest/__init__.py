"""The closed loop without a database, and its reports."""
