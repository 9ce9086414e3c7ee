"""Heat pumps that take SG-Ready signals, and store heat in tanks (Triebel 2017)."""
