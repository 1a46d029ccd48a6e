// A skin of 1000 x 500 with five blades, 25 deep. As a shell, it has 223,650 unknowns.
bays = 6;
Point(1) = {0, 0, 0};
rail[] = Extrude {1000, 0, 0} { Point{1}; Layers{106}; };
edge = rail[1];
For bay In {1:bays}
  skin[] = Extrude {0, 500 / bays, 0} { Curve{edge}; Layers{12}; Recombine; };
  edge = skin[0];
  If (bay < bays)
    Extrude {0, 0, 25} { Curve{edge}; Layers{3}; Recombine; }
  EndIf
EndFor
