"""The deployment file."""

FOLDER_VARIABLE = "RAMPMESH_FOLDER"


def node_resource(name: str) -> str:
    """The Ray resource that marks the node of this name."""
    return f"rampmesh-{name}"
