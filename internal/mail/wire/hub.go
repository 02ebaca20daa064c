package wire

// FewLinks is the most that a node has without being treated as a hub, which pays
// for each file once for every link and so tries to make fewer.
const FewLinks = 4
