"""The one way through plugins: instances in series, with their learners, bypass and failure."""
