"""The content of reports: each module turns a result into an `Outline`, or a part of one."""
