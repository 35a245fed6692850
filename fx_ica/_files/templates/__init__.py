"""The problem files that `fx-ica new` starts from."""

from pathlib import Path

from fx_ica import _validation as valid

_FOLDER = Path(__file__).parent


def template_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def template_path(name: str) -> Path:
    return _FOLDER / f"{valid.choice('template', name, template_names())}.toml"


def companions(template: Path) -> list[Path]:
    """The mesh that a template reads, and the geometry that it was made from."""
    return [path for path in map(template.with_suffix, (".geo", ".msh")) if path.exists()]
