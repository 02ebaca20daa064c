package grammar

// A Charset is a set of ASCII characters.
type Charset [256]bool

// The sets that the languages build on.
var (
	Digits             = new(Charset).With("0123456789")
	LowerAlphanumerics = Digits.With("abcdefghijklmnopqrstuvwxyz")
	Alphanumerics      = LowerAlphanumerics.With("ABCDEFGHIJKLMNOPQRSTUVWXYZ")
	NameCharacters     = Alphanumerics.With("_-.") // of a file or a host

	pathCharacters = NameCharacters.With("/")
	hexDigits      = Digits.With("ABCDEFabcdef")
	spaces         = new(Charset).With(Space)
)

// With returns a set that also has the given characters.
func (set *Charset) With(characters string) *Charset {
	wider := *set
	for _, c := range []byte(characters) {
		wider[c] = true
	}
	return &wider
}

// HoldsAll reports whether s has no character outside the set.
func (set *Charset) HoldsAll(s string) bool {
	for _, c := range []byte(s) {
		if !set[c] {
			return false
		}
	}
	return true
}

// Spells reports whether s has only characters of the set, and a length from
// shortest to longest.
func (set *Charset) Spells(s string, shortest, longest int) bool {
	return shortest <= len(s) && len(s) <= longest && set.HoldsAll(s)
}
