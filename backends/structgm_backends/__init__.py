"""Hand-written solvers: arrays in, arrays out, every one run by `driver.drive`."""
