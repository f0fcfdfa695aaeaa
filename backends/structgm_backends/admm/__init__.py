"""The alternating direction method of multipliers, one file per problem."""
