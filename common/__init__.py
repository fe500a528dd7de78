"""Tools that know nothing of networks or service chains. They import nothing else of ours."""

__all__: list[str] = []
