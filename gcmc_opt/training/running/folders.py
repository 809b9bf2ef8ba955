"""Whether a folder may take new results."""

from pathlib import Path


def is_vacant(folder: Path) -> bool:
    """Whether new results may go here: it is missing, or holds hidden files at most."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; choose another --out folder")
    return not folder.exists() or all(path.name.startswith(".") for path in folder.iterdir())
