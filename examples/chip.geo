// A chip on a circuit board, in metres. Make the mesh with
//     gmsh -3 examples/chip.geo
SetFactory("OpenCASCADE");
mm = 1e-3;
Box(1) = {0, 0, 0, 30 * mm, 20 * mm, 1.6 * mm};
Box(2) = {12 * mm, 6 * mm, 1.6 * mm, 8 * mm, 8 * mm, 1.2 * mm};
BooleanFragments{ Volume{1}; Delete; }{ Volume{2}; Delete; }

Physical Volume("board") = {1};
Physical Volume("chip") = {2};

// One end of the board sits in a metal mount, the chip has a heat sink, and air cools the rest.
tiny = 1e-3 * mm;
mount() = Surface In BoundingBox{-tiny, -tiny, -tiny, tiny, 21 * mm, 2 * mm};
sink() = Surface In BoundingBox{0, 0, 2.8 * mm - tiny, 30 * mm, 20 * mm, 3 * mm};
air() = Abs(CombinedBoundary{ Volume{1, 2}; });
air() -= {mount(), sink()};
Physical Surface("mount") = {mount()};
Physical Surface("sink") = {sink()};
Physical Surface("air") = {air()};

Mesh.MeshSizeMax = 4 * mm;
Mesh.MshFileVersion = 4.1;
