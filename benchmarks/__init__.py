"""Speed against peers, and the papers reproduced. Run one as `python -m benchmarks.NAME`."""
