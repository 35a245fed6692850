// A lever with a pivot, a stop and a handle. Units: mm. Mesh it with `gmsh -2 lever.geo`.
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 2;

Point(1) = {-12, -12, 0};
Point(2) = {112, -12, 0};
Point(3) = {112, 12, 0};
Point(4) = {12, 52, 0};
Point(5) = {-12, 52, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Disk(2) = {0, 0, 0, 5};
Disk(3) = {0, 40, 0, 4};
Disk(4) = {100, 0, 0, 4};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};
Physical Surface("lever") = {5};
