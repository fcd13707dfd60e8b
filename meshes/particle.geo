// A rounded particle with a pore, in triangles.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1.5, 1};
Disk(2) = {0.5, 0.1, 0, 0.3};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("particle") = {3};
Mesh.MeshSizeMax = 0.08;
