// A skin of 600 x 300 with three blade stiffeners, each 25 deep, as surfaces of quadrilaterals.
length = 600; pitch = 75; depth = 25;
Point(1) = {0, 0, 0};
rail[] = Extrude {length, 0, 0} { Point{1}; Layers{40}; };
edge = rail[1];
For bay In {1:4}
  skin[] = Extrude {0, pitch, 0} { Curve{edge}; Layers{5}; Recombine; };
  edge = skin[0];
  If (bay < 4)
    Extrude {0, 0, depth} { Curve{edge}; Layers{2}; Recombine; }
  EndIf
EndFor
