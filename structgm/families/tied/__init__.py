"""Precision matrices with tied entries, as in alloys, or with a budget of entries."""
