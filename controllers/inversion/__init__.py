"""What the model-based laws need to invert a model."""
