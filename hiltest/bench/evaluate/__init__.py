"""From a capture to results: arrival, delivery check, operating times and uncertainty."""
