"""A problem file to fill in, for a user's own CAD or mesh file."""

import json
from collections.abc import Mapping, Sequence


def skeleton(
    domain: dict[str, object],
    material: dict[str, float],
    dim: int,
    cell_size: float,
    places: Sequence[str],
) -> str:
    """`domain` and `material` are what the file states. `places` list what `at` can name."""
    if dim == 2:
        domain = domain | {"thickness": domain.get("thickness", 1)}
    units = "Units: the deck's." if material else "Units: mm, N and MPa."
    force, up = ("[0, -100]", "[0, 1]") if dim == 2 else ("[0, -100, 0]", "[0, 0, 1]")
    extrude = "# extrude = [0, 0, 1]       # The same section all along, for cutting.\n" * (
        dim == 3
    )
    listing = "".join(f"#   {line}\n" for line in places) or "#   nothing: use boxes\n"
    return f"""\
# Fill in each `at = []` from the list at the end, and set the material and the force.
# `fx-ica check` then draws the problem, and `fx-ica run` optimises it. {units}

[domain]
{_keys(domain)}
[material]
{_keys({"young": 2000, "poisson": 0.35} | material)}
[[support]]
at = []                     # Names or numbers, or a box such as {{ x = 0 }}.

[[load]]
at = []
force = {force:<20}# The total.

[[solid]]                   # Keep material where the part is held and loaded.
at = {{ near = [], distance = {cell_size:g} }}

[design]
volume_fraction = 0.35      # The share of the domain that may be filled.
filter_radius = {2 * cell_size:<12g}# A length, of two cells or more.
finish = true               # Optimise the real shape too, so that the part meets the demands.
# overhang = {{ direction = {up}, angle = 45 }}   # For printing with no supports.
# draw = {{ direction = {up}, draft = 2 }}        # Or for a two-part mould.
{extrude}
# `at` can name:
{listing}"""


def _keys(table: Mapping[str, object]) -> str:
    return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in table.items())
