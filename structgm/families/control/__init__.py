"""The cheapest change that keeps every small outbreak from spreading."""
