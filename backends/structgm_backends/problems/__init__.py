"""Objectives and bounds that several solvers share. Each folder beside this one is a method."""
