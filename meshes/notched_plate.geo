// A plate with a notch from its left edge along y = 0. Lengths are in lattice spacings.
half_width = 20;
tip = -60;
coarse = 70;
fine = 4;

Point(1) = {-300, -400, 0, coarse};
Point(2) = {500, -400, 0, coarse};
Point(3) = {500, 400, 0, coarse};
Point(4) = {-300, 400, 0, coarse};
Point(5) = {-300, half_width, 0, coarse / 2};
Point(6) = {tip - half_width, half_width, 0, fine};
Point(7) = {tip, 0, 0, fine};
Point(8) = {tip - half_width, -half_width, 0, fine};
Point(9) = {-300, -half_width, 0, coarse / 2};
Point(10) = {tip - half_width, 0, 0, fine};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Circle(6) = {6, 10, 7};
Circle(7) = {7, 10, 8};
Line(8) = {8, 9};
Line(9) = {9, 1};
Curve Loop(1) = {1:9};
Plane Surface(1) = {1};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4, 9};
Physical Curve("notch") = {5:8};
Physical Surface("plate") = {1};
