// The tutorial's bracket. `gmsh -parse_and_exit bracket_step.geo` writes bracket.step.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 90, 50, 24};
// The top slopes down towards the pin, and the corner beside the pin is cut off.
Box(2) = {24, -1, 24, 90, 52, 20};
Rotate {{0, 1, 0}, {24, 0, 24}, Atan(10 / 66)} { Volume{2}; }
Box(3) = {55, 50, -1, 60, 40, 30};
Rotate {{0, 0, 1}, {55, 50, 0}, -Atan(24 / 35)} { Volume{3}; }
Cylinder(4) = {11, 11, -1, 0, 0, 30, 4};
Cylinder(5) = {11, 39, -1, 0, 0, 30, 4};
Cylinder(6) = {78, 12, -1, 0, 0, 30, 5};
BooleanDifference{ Volume{1}; Delete; }{ Volume{2:6}; Delete; }
Save "bracket.step";
