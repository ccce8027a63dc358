// The FDA's benchmark nozzle, in millimetres, with the sudden expansion at z = 0.
// Blocks in the plane (x, z) are turned about the axis. With -setnumber quarters 1, one quarter is meshed,
// and with 0, half a meridian plane.
DefineConstant[ quarters = 4, finer = 1 ];

z[] = {-86.685, -62.685, -40, 0, 320};
radius[] = {6, 6, 2, 2, 2};
For i In {0:4}
  Point(10 + i) = {0, 0, z[i]};
  Point(20 + i) = {radius[i], 0, z[i]};
  Line(10 + i) = {10 + i, 20 + i};
EndFor
For i In {0:3}
  Line(20 + i) = {10 + i, 11 + i};
  Line(30 + i) = {20 + i, 21 + i};
  Curve Loop(1 + i) = {10 + i, 30 + i, -(11 + i), -(20 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor

// Round the jet.
Point(33) = {6, 0, 0};
Point(34) = {6, 0, z[4]};
Line(41) = {23, 33};
Line(42) = {24, 34};
Line(43) = {33, 34};
Curve Loop(5) = {41, 43, -42, -33};
Plane Surface(5) = {5};

Transfinite Curve{10:14} = 3 * finer + 1 Using Progression 0.6^(1 / finer);
Transfinite Curve{41, 42} = 3 * finer + 1 Using Progression 2^(1 / finer);
Transfinite Curve{20, 30} = 2 * finer + 1 Using Progression 0.5^(1 / finer);
Transfinite Curve{21, 31} = 5 * finer + 1 Using Progression 0.65^(1 / finer);
Transfinite Curve{22, 32} = 7 * finer + 1 Using Bump 0.15;
Transfinite Curve{23, 33, 43} = 14 * finer + 1 Using Progression 1.3^(1 / finer);
Transfinite Surface{1:5};
Recombine Surface{1:5};

If (quarters == 0)
  Rotate {{1, 1, 1}, {0, 0, 0}, 2 * Pi / 3} { Surface{1:5}; }
  Physical Curve("inlet") = {10};
  Physical Curve("outlet") = {14, 42};
  Physical Curve("wall") = {30:32, 41, 43};
  Physical Curve("axis") = {20:23};
  Physical Surface("fluid") = {1:5};
Else
  blocks[] = {1:5};
  For quarter In {1:quarters}
    turned[] = Extrude {{0, 0, 1}, {0, 0, 0}, Pi / 2} { Surface{blocks[]}; Layers{2}; Recombine; };
    // Each block gives its far side, its volume, and three or four sides.
    blocks[] = {turned[0], turned[5], turned[10], turned[15], turned[20]};
  EndFor

  inlet[] = Surface In BoundingBox {-7, -7, z[0] - 1, 7, 7, z[0] + 1};
  outlet[] = Surface In BoundingBox {-7, -7, z[4] - 1, 7, 7, z[4] + 1};
  wall[] = Abs(CombinedBoundary { Volume{:}; });
  wall[] -= {inlet[], outlet[]};
  If (quarters < 4)
    wall[] -= {1:5, blocks[]};
    Physical Surface("symmetry") = {1:5, blocks[]};
  EndIf
  Physical Surface("inlet") = inlet[];
  Physical Surface("outlet") = outlet[];
  Physical Surface("wall") = wall[];
  Physical Volume("fluid") = Volume{:};
EndIf
Mesh.ElementOrder = 2;
