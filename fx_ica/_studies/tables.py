"""A study's tables, as Markdown and CSV."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fx_ica._atomic import replace_bytes
from fx_ica._storage.tables import write_csv
from fx_ica._studies.study import Outcome, Row


def write_table(folder: Path, name: str, rows: Sequence[Row], *, transposed: bool = False) -> str:
    """Write `name`.md and `name`.csv, and return the Markdown. Only that is `transposed`."""
    write_csv(folder / f"{name}.csv", rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[column.replace("_", " ") for column in columns]]
    lines += [[_shown(column, row.get(column, "")) for column in columns] for row in rows]
    if transposed:
        lines = [list(line) for line in zip(*lines, strict=True)]
    lines.insert(1, ["---"] * len(lines[0]))
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    replace_bytes(folder / f"{name}.md", text.encode())
    return text


def write_iterations(path: Path, outcomes: Mapping[str, Outcome], columns: Sequence[str]) -> None:
    """The chosen columns of each strategy's history, one below the other."""
    rows = [
        {"strategy": strategy} | {column: row[column] for column in ("iteration", *columns)}
        for strategy, outcome in outcomes.items()
        for row in outcome.history
    ]
    write_csv(path, rows)


def _shown(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if column.endswith("percent"):
        return f"{value:.1f}"
    precise = column.endswith("objective") or abs(value) >= 1000
    return f"{value:.6g}" if precise else f"{value:.3g}"
