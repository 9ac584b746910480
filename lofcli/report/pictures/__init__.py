"""Pictures of a result. Only these need matplotlib."""
