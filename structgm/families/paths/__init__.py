"""Path analysis: the convex model, exploration, and confirmatory fits from lavaan's syntax."""
