package fileio

// Identity distinguishes a file or directory from a copy of it, across reboots.
type Identity struct {
	Inode uint64 `json:"inode"`
	Born  int64  `json:"born"` // the birth time, in case the inode is reused; 0 if unknown
}

// Identify returns the identity of what path leads to.
func Identify(path string) (Identity, error) {
	stamp, err := Stat(path)
	return Identity{Inode: stamp.Inode, Born: birthTime(path)}, err
}
