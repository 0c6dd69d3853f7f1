"""What the sampler is made of: the target, the search, the chain, warm-up, and running them."""
