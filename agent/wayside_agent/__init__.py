"""The roadside agent. It has no public Python names: use the `wayside` command, its topics and its files."""

__all__: list[str] = []
