"""One location's maths, batched. No threads and no caching."""
