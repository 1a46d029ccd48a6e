// A tapered mast, in mm: clamped at its foot, and pressed down through a round cap.
SetFactory("OpenCASCADE");

height = 400;
Cone(1) = {0, 0, 0, 0, 0, height, 60, 22};
Cylinder(2) = {0, 0, height, 0, 0, 12, 22};
BooleanFragments{ Volume{1, 2}; Delete; }{}

Physical Surface("foot") = Surface In BoundingBox{-70, -70, -1, 70, 70, 1};
Physical Surface("top") = Surface In BoundingBox{-70, -70, height + 11, 70, 70, height + 13};
Physical Volume("shaft") = {1};
Physical Volume("cap") = {2};

Mesh.MeshSizeMax = 7;
