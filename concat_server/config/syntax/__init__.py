"""YAML, text and numbers as people save and type them."""
