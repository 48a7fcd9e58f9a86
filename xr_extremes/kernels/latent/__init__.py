"""The latent GEV model: three Gaussian fields behind the maxima."""
