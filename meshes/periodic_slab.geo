// A 1.2 x 1 x 0.5 film in tetrahedra, periodic along x and y, between walls along z.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1.2, 1, 0.5};
Periodic Surface{2} = {1} Translate{1.2, 0, 0};
Periodic Surface{4} = {3} Translate{0, 1, 0};
Physical Volume("film") = {1};
MeshSize{:} = 0.18;
