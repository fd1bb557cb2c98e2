"""The echo becomes features, and a small recurrent network gives the odds of what the sleeper does."""
