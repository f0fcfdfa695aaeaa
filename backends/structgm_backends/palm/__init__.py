"""Proximal gradient and proximal alternating methods, one file per problem."""
