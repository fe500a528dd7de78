"""The Docker engine, the VNF image and the VNF containers."""
