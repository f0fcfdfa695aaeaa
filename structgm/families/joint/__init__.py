"""Models of several matrices at once: hidden common causes, and related groups."""
