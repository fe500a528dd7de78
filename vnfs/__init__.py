"""What runs in a VNF container. It uses the standard library only, so the image needs nothing else."""

__all__: list[str] = []
