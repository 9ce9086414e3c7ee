"""From a back-test's runs to report.json, intervals.csv and report.html."""
