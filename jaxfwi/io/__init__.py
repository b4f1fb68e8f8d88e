"""Files: traces, logs, jobs and saved results."""
