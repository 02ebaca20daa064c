package control

import (
	"maps"
	"reflect"
	"slices"
	"strings"
)

// argumentsHeader names each field of a request that is set, as a path such as
// "PublishOptions.At". It is needed because gob drops the fields that the
// receiver does not know. An argument that is not set is not named, so a new
// option only needs a new daemon when it is used.
const argumentsHeader = "Arguments"

// argumentsSetIn returns the paths of the request's fields that are not zero.
func argumentsSetIn(request any) []string {
	paths := map[string]bool{}
	collectSetFields(reflect.ValueOf(request), "", paths)
	return slices.Sorted(maps.Keys(paths))
}

func collectSetFields(v reflect.Value, prefix string, paths map[string]bool) {
	if elementType(v.Type()).Kind() != reflect.Struct {
		return
	}
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && !value.IsZero() {
				paths[prefix+field.Name] = true
				collectSetFields(value, prefix+field.Name+".", paths)
			}
		}
	case reflect.Pointer:
		if !v.IsNil() {
			collectSetFields(v.Elem(), prefix, paths)
		}
	default:
		for _, element := range v.Seq2() {
			collectSetFields(element, prefix, paths)
		}
	}
}

// checkArguments returns an error unless the request type has a field for each path.
func checkArguments(request reflect.Type, paths []string) error {
	for _, path := range paths {
		if !hasField(request, path) {
			return unsupported("does not know the argument %s", path)
		}
	}
	return nil
}

func hasField(t reflect.Type, path string) bool {
	for name := range strings.SplitSeq(path, ".") {
		t = elementType(t)
		if t.Kind() != reflect.Struct {
			return false
		}
		field, found := t.FieldByName(name)
		isPromoted := len(field.Index) > 1 // gob does not fill these
		if !found || isPromoted {
			return false
		}
		t = field.Type
	}
	return true
}

// elementType returns the type inside any number of pointers, slices, arrays and maps.
func elementType(t reflect.Type) reflect.Type {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return elementType(t.Elem())
	default:
		return t
	}
}
