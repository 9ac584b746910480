"""Check suites: many named tests from one TOML file."""
