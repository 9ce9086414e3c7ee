"""One use case a function: load, call the controller, save."""
