"""Whether a model's atoms can be trusted."""
