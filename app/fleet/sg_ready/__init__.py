"""SG-Ready heat pumps with a buffer tank and a hot-water tank (Triebel 2017, chapters 2 and 3)."""
