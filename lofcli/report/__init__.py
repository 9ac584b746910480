"""Results as text, Markdown, HTML, CSV, JUnit XML, annotations and pictures."""
