"""`rm`."""

import typer

from .common.arguments import Host, Models, for_each_model, open_provider


def rm(context: typer.Context, names: Models, host: Host = None) -> None:
    """Delete models from every host."""
    provider = open_provider(context, host)

    def delete(name: str) -> str | None:
        result = provider.delete_model(name)
        return None if result else f"Could not delete {name}. {result.error}"

    for_each_model(names, delete, "Deleted")
