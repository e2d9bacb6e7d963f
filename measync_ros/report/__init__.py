"""Everything that a run leaves behind: result files, the summary and report.html."""
