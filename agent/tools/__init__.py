"""Commands that a person runs once: the demo, the doctor and the report on a recording."""
