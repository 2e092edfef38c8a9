"""The regional aggregator. It has no public Python names: use the `wayside` command, its topics and its database."""

__all__: list[str] = []
