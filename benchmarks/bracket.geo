// Wall bracket: two bolts along x through the wall plate, a pin along z. mm.
SetFactory("OpenCASCADE");
Box(1) = {0,0,0, 80,60,24};
Cylinder(2) = {0,12,12, 8,0,0, 8};  Cylinder(3) = {0,48,12, 8,0,0, 8};   // bolt rings
Cylinder(4) = {68,14,0, 0,0,24, 9};                                      // pin ring
Cylinder(5) = {-1,12,12, 9,0,0, 4}; Cylinder(6) = {-1,48,12, 9,0,0, 4};  // bolt holes
Cylinder(7) = {68,14,-1, 0,0,26, 5};                                     // pin hole
Cylinder(8) = {8,12,12, 12,0,0, 6}; Cylinder(9) = {8,48,12, 12,0,0, 6};  // room for the heads
BooleanDifference{ Volume{1:4}; Delete; }{ Volume{5:9}; Delete; }
BooleanFragments{ Volume{:}; Delete; }{}
e = 0.1;
r() = Volume In BoundingBox{-e,4-e,4-e, 8+e,56+e,20+e};
r() += Volume In BoundingBox{59-e,5-e,-e, 77+e,23+e,24+e};
b() = Volume{:}; b() -= r();
Physical Volume("body") = b(); Physical Volume("rings") = r();
Physical Surface("bolts") = {Surface In BoundingBox{-e,8-e,8-e, 8+e,16+e,16+e}, Surface In BoundingBox{-e,44-e,8-e, 8+e,52+e,16+e}};
Physical Surface("pin") = Surface In BoundingBox{63-e,9-e,-e, 73+e,19+e,24+e};
