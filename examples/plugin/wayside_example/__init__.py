"""An example of a Wayside plug-in. pyproject.toml registers each part."""
