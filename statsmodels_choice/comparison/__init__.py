"""One fit inside a larger model: what likelihood ratio and score tests share."""
