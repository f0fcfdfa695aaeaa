"""Coordinate and block-coordinate methods, one file per problem."""
