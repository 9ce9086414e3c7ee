"""Charts drawn as SVG on the server, and the look that the console and the back-test's report share."""
