// A plate with two bolt holes and a pin hole, each in a collar. Units: mm.
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 2;

Rectangle(1) = {0, 0, 0, 100, 60};
x[] = {10, 10, 90};
y[] = {10, 50, 10};
For i In {0:2}
  Disk(11 + i) = {x[i], y[i], 0, 7};
  Disk(21 + i) = {x[i], y[i], 0, 3};
EndFor
BooleanDifference(2) = {Surface{1}; Delete;}{Surface{11:13};};
For i In {0:2}
  BooleanDifference(31 + i) = {Surface{11 + i}; Delete;}{Surface{21 + i}; Delete;};
EndFor
Coherence;  // The collars and the plate share their nodes.

// Gmsh saves only what is in a physical group. Put each surface in exactly one.
Physical Surface("plate") = {2};
Physical Surface("collars") = {31:33};
Physical Curve("bolts") = {Curve In BoundingBox{6, 6, -1, 14, 54, 1}};
Physical Curve("pin") = {Curve In BoundingBox{86, 6, -1, 94, 14, 1}};
