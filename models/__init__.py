"""Recipes and shipped models. This folder is installed as `genpanis_pyro.models`."""
