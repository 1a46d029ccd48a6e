// A wall bracket cut from sheet, in mm: two bolt holes, and a pin hole that takes the load.
SetFactory("OpenCASCADE");

Point(1) = {0, 0, 0};
Point(2) = {70, 0, 0};
Point(3) = {240, 90, 0};
Point(4) = {240, 140, 0};
Point(5) = {0, 140, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

x[] = {20, 20, 218};
y[] = {20, 120, 118};
For i In {0:2}
  Disk(10 + i) = {x[i], y[i], 0, 7};
  Disk(20 + i) = {x[i], y[i], 0, 12};
EndFor
BooleanDifference{ Surface{1, 20:22}; Delete; }{ Surface{10:12}; Delete; }
BooleanFragments{ Surface{:}; Delete; }{}

For i In {0:2}
  hole~{i}[] = Curve In BoundingBox{x[i] - 8, y[i] - 8, -1, x[i] + 8, y[i] + 8, 1};
  collar~{i}[] = Surface In BoundingBox{x[i] - 13, y[i] - 13, -1, x[i] + 13, y[i] + 13, 1};
EndFor
Physical Curve("bolts") = {hole_0[], hole_1[]};
Physical Curve("pin") = {hole_2[]};
Physical Surface("collars") = {collar_0[], collar_1[], collar_2[]};
Physical Surface("sheet") = Surface{:};

Mesh.MeshSizeMax = 2;
Mesh.RecombineAll = 1;
Mesh.RecombinationAlgorithm = 3; // Quadrilaterals only.
