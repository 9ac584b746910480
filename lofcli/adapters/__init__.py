"""Adapters from other libraries' objects to a test. None of those libraries is imported."""
