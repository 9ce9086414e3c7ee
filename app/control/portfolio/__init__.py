"""The `mixed` kind: pools of the other kinds, as members of one portfolio."""
