"""How what is asked for becomes what is heard.

The rule: any sequence of changes ends as if each had been sent after the one before had finished.
"""
