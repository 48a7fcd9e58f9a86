"""Dependence between sites, without a model."""
