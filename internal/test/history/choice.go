package history

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	yes = "yes"
	no  = "no"
)

// OneIn chooses true once in n times.
func (h *History) OneIn(key string, n int) bool {
	if h.isReplay() {
		value, found := h.read(key)
		if found && value != yes && value != no {
			h.fail("%s=%s is neither yes nor no", key, value)
		}
		return value == yes
	}
	if h.random.IntN(n) == 0 {
		h.write(key, yes)
		return true
	}
	h.write(key, no)
	return false
}

// IntN chooses a number from 0 to n-1. In a replay a larger number wraps
// around, since n may count something that the product decides, such as the
// files in flight.
func (h *History) IntN(key string, n int) int {
	if !h.isReplay() {
		number := h.random.IntN(n)
		h.write(key, strconv.Itoa(number))
		return number
	}
	value, found := h.read(key)
	if !found {
		return 0
	}
	number, err := strconv.Atoi(value)
	if err != nil || number < 0 {
		h.fail("%s=%s is not a whole number", key, value)
		return 0
	}
	return number % n
}

// Fraction chooses a number that is at least 0 and less than 1.
func (h *History) Fraction(key string) float64 {
	if !h.isReplay() {
		fraction := h.random.Float64()
		h.write(key, fmt.Sprint(fraction))
		return fraction
	}
	value, found := h.read(key)
	if !found {
		return 0
	}
	fraction, err := strconv.ParseFloat(value, 64)
	if err != nil || fraction < 0 || fraction >= 1 {
		h.fail("%s=%s is not a fraction", key, value)
		return 0
	}
	return fraction
}

// Pick chooses one of the options, and records it as fmt prints it. To make an
// option more likely, repeat it.
func Pick[T any](h *History, key string, options ...T) T {
	return PickBy(h, key, options, func(option T) string { return fmt.Sprint(option) })
}

// PickBy is Pick with a function that names each option.
func PickBy[T any](h *History, key string, options []T, name func(T) string) T {
	word := func(option T) string { return strings.ReplaceAll(name(option), " ", "-") }
	if !h.isReplay() {
		option := options[h.random.IntN(len(options))]
		h.write(key, word(option))
		return option
	}
	value, found := h.read(key)
	if !found {
		return options[0]
	}
	i := slices.IndexFunc(options, func(option T) bool { return word(option) == value })
	if i < 0 {
		h.fail("%s=%s is not among the options", key, value)
		return options[0]
	}
	return options[i]
}

// Shuffle puts the items in a chosen order, which it records as the list of
// their former positions.
func Shuffle[T any](h *History, key string, items []T) {
	positions := make([]string, len(items))
	byPosition := map[string]T{}
	for i, item := range items {
		positions[i] = strconv.Itoa(i)
		byPosition[positions[i]] = item
	}
	if h.isReplay() {
		positions = h.readOrder(key, positions)
	} else {
		h.random.Shuffle(len(positions), func(i, j int) {
			positions[i], positions[j] = positions[j], positions[i]
		})
		h.write(key, strings.Join(positions, ","))
	}
	for i, position := range positions {
		items[i] = byPosition[position]
	}
}

// readOrder returns the positions in the order that the list gives.
func (h *History) readOrder(key string, positions []string) []string {
	value, found := h.read(key)
	if !found {
		return positions
	}
	order := strings.Split(value, ",")
	got := slices.Sorted(slices.Values(order))
	want := slices.Sorted(slices.Values(positions))
	if !slices.Equal(got, want) {
		h.fail("%s=%s is not an order of %d items", key, value, len(positions))
		return positions
	}
	return order
}
