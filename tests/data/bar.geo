// A 4 x 2 x 1 bar. The meshes beside this file come from
//   gmsh -3 bar.geo -o bar_tetrahedra.msh, and with -setnumber hexahedra 1 for bar_hexahedra.msh.
DefineConstant[hexahedra = 0];
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 4, 2, 1};
MeshSize{:} = 1.5;
If (hexahedra)
  Transfinite Curve{:} = 4 Using Progression 1.3;
  Transfinite Surface{:};
  Recombine Surface{:};
  Transfinite Volume{1};
EndIf
Physical Volume("bar") = {1};
Physical Surface("wall") = {1};
Physical Surface("end") = {2};
Physical Curve("edge") = {Curve In BoundingBox{3.9, -0.1, -0.1, 4.1, 2.1, 0.1}};
Physical Point("corner") = {Point In BoundingBox{3.9, 1.9, 0.9, 4.1, 2.1, 1.1}};
