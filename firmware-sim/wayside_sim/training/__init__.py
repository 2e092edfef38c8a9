"""Train the body-type model that agents run."""
