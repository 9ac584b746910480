"""Pictures of a result. Only this package needs matplotlib."""
