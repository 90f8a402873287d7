// The rectangle [0, 3] x [0, 1], cut at x = 1, with all that makes a mesh file awkward to read.
Point(1) = {0, 0, 0, 0.8};
Point(2) = {1, 0, 0, 0.8};
Point(3) = {3, 0, 0, 0.8};
Point(4) = {3, 1, 0, 0.8};
Point(5) = {1, 1, 0, 0.8};
Point(6) = {0, 1, 0, 0.8};
// In no triangle, and off the plane.
Point(7) = {5, 5, 5, 0.8};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};
Plane Surface(1) = {1};
// Clockwise.
Curve Loop(2) = {7, -4, -3, -2};
Plane Surface(2) = {2};

// Groups overlap, share numbers across dimensions, and some have no name.
Physical Point("probe", 1) = {7};
Physical Curve("côté gauche", 1) = {6};
Physical Curve("outer: all & <more>", 2) = {1:6};
Physical Curve("seam", 3) = {-7};
Physical Curve(17) = {1, 2};
Physical Surface("Stück A", 1) = {1};
Physical Surface("whole body", 2) = {1, 2};
Physical Surface(23) = {2};
