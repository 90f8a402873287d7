// A film of 1000 by 500 Å under a flat punch 25 Å wide. "top" includes "punch".
top = 0.7;         // a little above the row of atoms at y = 0
coarse = 170;
fine = 15;

Point(1) = {-500, -500, 0, coarse};
Point(2) = {500, -500, 0, coarse};
Point(3) = {500, top, 0, coarse};
Point(4) = {12.5, top, 0, fine};
Point(5) = {-12.5, top, 0, fine};
Point(6) = {-500, top, 0, coarse};

For i In {1:6}
  Line(i) = {i, 1 + i % 6};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("bottom") = {1};
Physical Curve("sides") = {2, 6};
Physical Curve("top") = {3:5};
Physical Curve("punch") = {4};
Physical Surface("film") = {1};
