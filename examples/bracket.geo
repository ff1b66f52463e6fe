// An angle bracket with a hole, in metres. Make the mesh with
//     gmsh -3 examples/bracket.geo
SetFactory("OpenCASCADE");
mm = 1e-3;
Box(1) = {0, 0, 0, 8 * mm, 30 * mm, 40 * mm};
Box(2) = {0, 0, 0, 50 * mm, 30 * mm, 8 * mm};
Cylinder(3) = {28 * mm, 15 * mm, -mm, 0, 0, 10 * mm, 7 * mm};
BooleanUnion(4) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(5) = { Volume{4}; Delete; }{ Volume{3}; Delete; };
Physical Volume("steel") = {5};

// The back is fixed to a wall, and the tip carries the load.
tiny = 1e-3 * mm;
Physical Surface("wall") = Surface In BoundingBox{-tiny, -mm, -mm, tiny, 31 * mm, 41 * mm};
Physical Surface("tip") = Surface In BoundingBox{50 * mm - tiny, -mm, -mm, 51 * mm, 31 * mm, 9 * mm};

Mesh.MeshSizeMax = 7 * mm;
Mesh.MeshSizeFromCurvature = 12;
Mesh.MshFileVersion = 4.1;
