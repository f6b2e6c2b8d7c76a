"""Maximum likelihood for a state graph's rates and evidence laws, in the meaning of the live filter."""
