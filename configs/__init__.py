"""The spec of each design, YAML loading, and the example and study specs."""
