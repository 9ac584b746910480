"""Reading files from HTTP servers and S3."""
