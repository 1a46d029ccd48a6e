// A 600 x 400 skin, 2 thick, with four blade stiffeners: hexahedra, one through each thickness.
bays = 5;
pitch = 80;
Point(1) = {0, 0, 0};
rail[] = Extrude {600, 0, 0} { Point{1}; Layers{30}; };
edge = rail[1];
For bay In {1:bays}
  skin[] = Extrude {0, pitch - 2, 0} { Curve{edge}; Layers{5}; Recombine; };
  Extrude {0, 0, -2} { Surface{skin[1]}; Layers{1}; Recombine; }
  edge = skin[0];
  If (bay < bays)
    root[] = Extrude {0, 2, 0} { Curve{edge}; Layers{1}; Recombine; };
    Extrude {0, 0, -2} { Surface{root[1]}; Layers{1}; Recombine; }
    Extrude {0, 0, 28} { Surface{root[1]}; Layers{2}; Recombine; }
    edge = root[0];
  EndIf
EndFor
