// A rectangular unit cell of a regular honeycomb, with walls of length 1.
SetFactory("OpenCASCADE");
wall = 0.1;
width = Sqrt(3);
Rectangle(1) = {0, 0, 0, width, 3};

radius = 1 - wall / Sqrt(3);
xs[] = {0, width, 0, width, width / 2};
ys[] = {0, 0, 3, 3, 1.5};
For hole In {0:4}
  first = 10 * (hole + 1);
  For k In {0:5}
    Point(first + k) = {xs[hole] + radius * Sin(k * Pi / 3), ys[hole] + radius * Cos(k * Pi / 3), 0};
  EndFor
  For k In {0:5}
    Line(first + k) = {first + k, first + (k + 1) % 6};
  EndFor
  Curve Loop(first) = {first:first + 5};
  Plane Surface(hole + 2) = {first};
EndFor
BooleanDifference{ Surface{1}; Delete; }{ Surface{2:6}; Delete; }

// Opposite edges are straight and equally long, so one size meshes them alike.
MeshSize{ PointsOf{ Surface{:}; } } = wall / 1.5;
