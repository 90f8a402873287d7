// A compact-tension specimen one micrometre wide, in Å. The root of its notch is at the origin.
// "top" and "bottom" are the holes for the pins.
W = 8000;          // from the line of the pins to the back edge
a = 0.5 * W;       // from that line to the root
slot = 0.02 * W;   // half the width of the machined slot
fine = 0.1 * W;    // the length of the narrow notch that follows it
root = 5.5;        // half the width of that notch, and the radius of its root
coarse = 0.14 * W;

Point(1) = {-a - 0.25 * W, -0.6 * W, 0, coarse};
Point(2) = {W - a, -0.6 * W, 0, coarse};
Point(3) = {W - a, 0.6 * W, 0, coarse};
Point(4) = {-a - 0.25 * W, 0.6 * W, 0, coarse};
Point(5) = {-a - 0.25 * W, slot, 0, coarse};
Point(6) = {-fine - 3 * slot, slot, 0, coarse / 2};
Point(7) = {-fine, root, 0, coarse / 4};
Point(8) = {-root, root, 0, root};
Point(9) = {0, 0, 0, root};
Point(10) = {-root, -root, 0, root};
Point(11) = {-fine, -root, 0, coarse / 4};
Point(12) = {-fine - 3 * slot, -slot, 0, coarse / 2};
Point(13) = {-a - 0.25 * W, -slot, 0, coarse};
Point(14) = {-root, 0, 0, root};

For i In {1:7}
  Line(i) = {i, i + 1};
EndFor
Circle(8) = {8, 14, 9};
Circle(9) = {9, 14, 10};
Line(10) = {10, 11};
Line(11) = {11, 12};
Line(12) = {12, 13};
Line(13) = {13, 1};
Curve Loop(1) = {1:13};

For k In {0:1}
  y = (1 - 2 * k) * 0.275 * W;
  n = 20 + 10 * k;
  Point(n) = {-a, y, 0, coarse / 2};
  For i In {1:4}
    Point(n + i) = {-a + 0.125 * W * Cos(i * Pi / 2), y + 0.125 * W * Sin(i * Pi / 2), 0, coarse / 2};
  EndFor
  For i In {1:4}
    Circle(n + i) = {n + i, n, n + 1 + i % 4};
  EndFor
  Curve Loop(2 + k) = {n + 1:n + 4};
EndFor
Plane Surface(1) = {1, 2, 3};

Physical Curve("top") = {21:24};
Physical Curve("bottom") = {31:34};
Physical Curve("notch") = {5:12};
Physical Curve("outside") = {1:4, 13};
Physical Surface("specimen") = {1};
