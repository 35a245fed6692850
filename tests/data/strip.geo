// A 4 x 2 strip in two halves that face opposite ways. The meshes beside this file come from
//   gmsh -2 strip.geo -format msh22 -o strip_22.msh, and likewise with msh41, -bin and -save_all.
Mesh.MeshSizeMax = 0.7;
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {4, 0, 0};
Point(4) = {4, 2, 0}; Point(5) = {2, 2, 0}; Point(6) = {0, 2, 0};
Point(7) = {9, 9, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};
Curve Loop(2) = {7, -4, -3, -2};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Physical Surface("near", 1) = {1};
Physical Surface("far", 2) = {2};
Physical Curve("wall", 1) = {6};
Physical Curve("Stirnfläche", 2) = {3};
Physical Curve("ends", 3) = {3, 6};
Physical Curve(40) = {1};
Physical Point("corner", 1) = {4};
Physical Point("adrift", 2) = {7};
