// A 2 x 1 rectangle in triangles, periodic along both axes.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Periodic Curve{2} = {4} Translate{2, 0, 0};
Periodic Curve{3} = {1} Translate{0, 1, 0};
Physical Surface("rectangle") = {1};
// Format 2.2 records the ties only of curves that are in a physical group.
Physical Curve("sides") = {1:4};
MeshSize{:} = 0.1;
