"""A patchwork as the solids of a STEP file, in the entities of ISO 10303-42."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from fx_ica._design.lattice import frame_along
from fx_ica._export.patches import TO_POLES, Patchwork
from fx_ica._export.surfaces import Plane, Surface
from fx_ica._mesh import geometry
from fx_ica._part.booleans import rings
from fx_ica._part.shape import facet_areas, joints, sides, unit

# Of the part's size: how nearly the points of an edge must lie on a line or a circle.
_EXACT = 2e-6
_HEAD = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION((''),'2;1');
FILE_NAME('','',(''),(''),'','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));
ENDSEC;
DATA;
"""


def step_text(work: Patchwork, surfaces: Sequence[Surface]) -> str:
    """In millimetres. OpenCASCADE adds the seams of whole cylinders when it reads this."""
    file, cage = _File(), work.triangles[:, :3]
    size = float(np.ptp(work.points, axis=0).max())
    shell_of = geometry.components(cage, len(work.points))[cage[:, 0]]
    shells = [cage[shell_of == each] for each in np.unique(shell_of)]
    volumes = [np.linalg.det(work.points[each] - work.points[each[0, 0]]).sum() for each in shells]
    is_void = dict(zip(np.unique(shell_of).tolist(), np.less(volumes, 0), strict=True))
    faces: dict[int, list[str]] = {each: [] for each in is_void}
    edges = _Edges(file, work, face_of := _face_numbers(work), _EXACT * size)
    for rows, surface, is_outward in _surfaces(file, work, surfaces, face_of):
        # The shell of a void is written as if it were a solid's.
        shell = int(shell_of[rows[0]])
        sense, loops = _flag(not is_void[shell]), edges.loops(cage[rows])
        kind = "FACE_OUTER_BOUND" if len(loops) == 1 else "FACE_BOUND"
        bounds = _list(file.add(f"{kind}('',{loop},{sense})") for loop in loops)
        sense = _flag(is_outward != is_void[shell])
        faces[shell].append(file.add(f"ADVANCED_FACE('',{bounds},{surface},{sense})"))
    closed = [file.add(f"CLOSED_SHELL('',{_list(each)})") for each in faces.values()]

    voids: dict[int, list[str]] = {int(i): [] for i in np.argsort(volumes) if volumes[i] > 0}
    for index in np.flatnonzero(np.less(volumes, 0)):
        point = work.points[shells[index][0, 0]]
        owner = next(each for each in voids if _encloses(work.points[shells[each]], point))
        voids[owner].append(file.add(f"ORIENTED_CLOSED_SHELL('',*,{closed[index]},.F.)"))
    solids = [
        file.add(
            f"BREP_WITH_VOIDS('',{closed[index]},{_list(own)})"
            if own
            else f"MANIFOLD_SOLID_BREP('',{closed[index]})"
        )
        for index, own in voids.items()
    ]
    _product(file, solids, max(work.gap, _EXACT * size))
    return f"{_HEAD}{''.join(file.lines)}ENDSEC;\nEND-ISO-10303-21;\n"


class _File:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, entity: str) -> str:
        """Returns its name."""
        self.lines.append(f"#{len(self.lines) + 1}={entity};\n")
        return f"#{len(self.lines)}"

    def point(self, point: np.ndarray) -> str:
        return self.add(f"CARTESIAN_POINT('',{_list(map(_real, point.tolist()))})")

    def direction(self, vector: np.ndarray) -> str:
        return self.add(f"DIRECTION('',{_list(map(_real, unit(vector).tolist()))})")

    def frame(self, origin: np.ndarray, axis: np.ndarray, across: np.ndarray | None = None) -> str:
        across = frame_along(axis)[1] if across is None else across
        parts = self.point(origin), self.direction(axis), self.direction(across)
        return self.add(f"AXIS2_PLACEMENT_3D('',{','.join(parts)})")

    def patch(self, poles: np.ndarray) -> str:
        rows = _list(_list(map(self.point, row)) for row in poles)
        return self.add(
            f"B_SPLINE_SURFACE_WITH_KNOTS('',3,3,{rows},.UNSPECIFIED.,.F.,.F.,.U.,"
            "(4,4),(4,4),(0.,1.),(0.,1.),.UNSPECIFIED.)"
        )

    def curve(self, points: np.ndarray, tolerance: float) -> str:
        """Through the points: a line, a circle, or a cubic for each three steps."""
        arms = points - points[0]
        if (
            np.linalg.norm(np.cross(arms, unit(arms[-1])), axis=1).max() < tolerance
            and arms[-1].any()
        ):
            vector = self.add(f"VECTOR('',{self.direction(arms[-1])},1.)")
            return self.add(f"LINE('',{self.point(points[0])},{vector})")
        frame = frame_along(unit(np.cross(arms[:-1], arms[1:]).sum(axis=0)))
        heights, places = arms @ frame[0], arms @ frame[1:].T
        centre = np.linalg.lstsq(2 * places, (places**2).sum(axis=1), rcond=None)[0]
        radii = np.linalg.norm(places - centre, axis=1)
        if max(np.ptp(heights), np.ptp(radii)) < tolerance:
            placing = self.frame(points[0] + centre @ frame[1:], frame[0], -centre @ frame[1:])
            return self.add(f"CIRCLE('',{placing},{_real(radii.mean())})")
        return self.spline(points)

    def spline(self, points: np.ndarray) -> str:
        count = len(points) // 3
        spans = TO_POLES[1:] @ points[3 * np.arange(count)[:, None] + np.arange(4)]
        poles = _list(map(self.point, [points[0], *spans.reshape(-1, 3)]))
        repeats, knots = (
            _list(["4", *["3"] * (count - 1), "4"]),
            _list(map(_real, range(count + 1))),
        )
        return self.add(
            f"B_SPLINE_CURVE_WITH_KNOTS('',3,{poles},.UNSPECIFIED.,.F.,.U.,{repeats},{knots},"
            ".UNSPECIFIED.)"
        )


class _Edges:
    """The edges between faces. One between two exact faces runs along many sides of the cage."""

    def __init__(self, file: _File, work: Patchwork, face_of: np.ndarray, tolerance: float) -> None:
        self._file, self._points, self._tolerance = file, work.points, tolerance
        ends = [tuple(each) for each in sides(work.triangles[:, :3]).reshape(-1, 2).tolist()]
        self._thirds = dict(zip(ends, work.triangles[:, 3:9].reshape(-1, 2).tolist(), strict=True))
        self._is_exact = dict(zip(ends, (work.surfaces >= 0).repeat(3).tolist(), strict=True))
        joined, pairs = joints(work.triangles[:, :3])
        borders = joined[face_of[pairs[:, 0]] != face_of[pairs[:, 1]]]
        self._is_corner = np.bincount(borders.ravel(), minlength=len(work.points)) != 2
        self._is_corner[work.triangles[work.surfaces < 0, :3]] = True
        self._vertices: dict[int, str] = {}
        self._edges: dict[tuple[int, ...], str] = {}

    def loops(self, triangles: np.ndarray) -> list[str]:
        """Those round a face."""
        own = {(start, end) for start, end in sides(triangles).reshape(-1, 2).tolist()}
        outer, loops = np.array(sorted(e for e in own if e[::-1] not in own)), []
        for ring in rings(outer):
            corners = outer[ring, 0]
            cuts = np.flatnonzero(self._is_corner[corners]).tolist() or [int(corners.argmin())]
            twice = 2 * corners.tolist()
            runs = zip(cuts, [*cuts[1:], cuts[0] + len(corners)], strict=True)
            edges = _list(self._oriented(tuple(twice[first : last + 1])) for first, last in runs)
            loops.append(self._file.add(f"EDGE_LOOP('',{edges})"))
        return loops

    def _oriented(self, run: tuple[int, ...]) -> str:
        is_new = run[::-1] not in self._edges
        if is_new:
            steps = pairwise(run)
            points = self._points[[run[0], *(n for e in steps for n in (*self._thirds[e], e[1]))]]
            if self._is_exact[run[:2]] and self._is_exact[run[1::-1]]:
                curve = self._file.curve(points, self._tolerance)
            else:
                curve = self._file.spline(points)
            ends = ",".join(self._vertex(each) for each in (run[0], run[-1]))
            self._edges[run] = self._file.add(f"EDGE_CURVE('',{ends},{curve},.T.)")
        edge = self._edges[run if is_new else run[::-1]]
        return self._file.add(f"ORIENTED_EDGE('',*,*,{edge},{_flag(is_new)})")

    def _vertex(self, number: int) -> str:
        if number not in self._vertices:
            point = self._file.point(self._points[number])
            self._vertices[number] = self._file.add(f"VERTEX_POINT('',{point})")
        return self._vertices[number]


def _face_numbers(work: Patchwork) -> np.ndarray:
    """For each triangle of the cage."""
    pairs = joints(work.triangles[:, :3])[1]
    first, second = work.surfaces[pairs.T]
    within = np.concatenate([pairs[(first == second) & (first >= 0)], work.pairs])
    return geometry.components(within, len(work.triangles))


def _surfaces(
    file: _File, work: Patchwork, surfaces: Sequence[Surface], face_of: np.ndarray
) -> Iterable[tuple[np.ndarray, str, bool]]:
    """For each face: its triangles, its surface, and whether that faces outwards."""
    for face in np.unique(face_of[work.surfaces >= 0]):
        rows = np.flatnonzero(face_of == face)
        own, triangles = surfaces[work.surfaces[rows[0]]], work.triangles[rows]
        directions = own.gaps(work.points[triangles[:, 9]])[1]
        is_outward = bool(np.vdot(directions, facet_areas(work.points, triangles[:, :3])) > 0)
        frame = file.frame(own.origin, own.axis)
        if isinstance(own, Plane):
            entity = f"PLANE('',{frame})"
        elif own.slope:
            entity = (
                f"CONICAL_SURFACE('',{frame},{_real(own.radius)},{_real(np.arctan(own.slope))})"
            )
        else:
            entity = f"CYLINDRICAL_SURFACE('',{frame},{_real(own.radius)})"
        yield rows, file.add(entity), is_outward
    for rows, poles in zip(work.pairs, work.poles(), strict=True):
        yield rows, file.patch(poles), True
    halves = np.setdiff1d(np.flatnonzero(work.surfaces < 0), work.pairs)
    for rows, poles in zip(halves[:, None], work.half_poles(halves), strict=True):
        yield rows, file.patch(poles), True


def _encloses(triangles: np.ndarray, point: np.ndarray) -> bool:
    """By the solid angle that a closed shell fills, after Van Oosterom and Strackee (1983)."""
    arms = unit(triangles - point)
    cosines = (arms * np.roll(arms, 1, axis=1)).sum(axis=(1, 2))
    return bool(np.arctan2(np.linalg.det(arms), 1 + cosines).sum() > np.pi)


def _product(file: _File, solids: list[str], accuracy: float) -> None:
    add = file.add
    use = add("APPLICATION_CONTEXT('automotive design')")
    add(f"APPLICATION_PROTOCOL_DEFINITION('international standard','automotive_design',2000,{use})")
    kind = add(f"PRODUCT_CONTEXT('',{use},'mechanical')")
    product = add(f"PRODUCT('part','part','',({kind}))")
    add(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
    version = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
    stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{use},'design')")
    definition = add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
    shape = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
    units = [
        add("(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.))"),
        add("(NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($,.RADIAN.))"),
        add("(NAMED_UNIT(*) SI_UNIT($,.STERADIAN.) SOLID_ANGLE_UNIT())"),
    ]
    gap = add(
        f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({_real(accuracy)}),{units[0]},"
        "'distance_accuracy_value','')"
    )
    space = add(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({gap})) "
        f"GLOBAL_UNIT_ASSIGNED_CONTEXT({_list(units)}) REPRESENTATION_CONTEXT('',''))"
    )
    items = _list([file.frame(np.zeros(3), np.eye(3)[2]), *solids])
    solid = add(f"ADVANCED_BREP_SHAPE_REPRESENTATION('',{items},{space})")
    add(f"SHAPE_DEFINITION_REPRESENTATION({shape},{solid})")


def _list(items: Iterable[str]) -> str:
    return f"({','.join(items)})"


def _real(value: float) -> str:
    return f"{value:#.12G}"


def _flag(value: bool) -> str:
    return ".T." if value else ".F."
