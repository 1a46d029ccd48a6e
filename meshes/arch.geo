// A shallow arch of two straight bars: span 100, rise 4, depth 0.25.
Point(1) = {-50, 0, 0}; Point(2) = {0, 4, 0}; Point(3) = {50, 0, 0};
Point(4) = {50, 0.25, 0}; Point(5) = {0, 4.25, 0}; Point(6) = {-50, 0.25, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{1, 2, 4, 5} = 13; Transfinite Curve{3, 6, 7} = 2;
Transfinite Surface{:}; Recombine Surface{:};
