"""Makes the weights of the pretrained network. Not installed with the package."""
