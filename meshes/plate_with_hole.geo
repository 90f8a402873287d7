// A square plate with a round hole at its centre. Lengths are in lattice spacings.
half_side = 4000;
radius = 100;
segments = 128;

Point(1) = {-half_side, -half_side, 0};
Point(2) = {half_side, -half_side, 0};
Point(3) = {half_side, half_side, 0};
Point(4) = {-half_side, half_side, 0};
Point(5) = {0, 0, 0};
Point(6) = {radius, 0, 0};
Point(7) = {0, radius, 0};
Point(8) = {-radius, 0, 0};
Point(9) = {0, -radius, 0};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Transfinite Curve{5:8} = segments / 4 + 1;

// The element size grows linearly with the distance from the hole.
Field[1] = MathEval;
Field[1].F = Sprintf("%g + 0.27 * Abs(Sqrt(x^2 + y^2) - %g)", 2 * Pi * radius / segments, radius);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Curve("hole") = {5:8};
Physical Surface("plate") = {1};
