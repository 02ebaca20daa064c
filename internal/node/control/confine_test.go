package control

import (
	"errors"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

// confinedClient has no node behind it, so a call that got through would panic.
func confinedClient(t *testing.T) *Client {
	t.Helper()
	client := connect(t, testHost{})
	nodetest.Must(routeConfine.call(client, "shop"))
	return client
}

func TestAConfinedSessionIsRefusedEveryOtherRouteAndSet(t *testing.T) {
	client := confinedClient(t)
	var withoutSet []string
	for _, path := range slices.Sorted(maps.Keys(handlers)) {
		if releasingPaths[path] && !strings.HasPrefix(path, "/v1/set/") {
			withoutSet = append(withoutSet, path)
			continue
		}
		route := streamingRoute[struct{ Set release.Name }]{path}
		response := nodetest.Must(route.open(client, struct{ Set release.Name }{"blog"}, nil))
		if _, err := response.WriteTo(io.Discard); !errors.Is(err, ErrConfined) {
			t.Errorf("%s: got %v, want ErrConfined", path, err)
		}
		response.close()
	}
	want := []string{"/v1/hello", "/v1/links/loaded", "/v1/settle", "/v1/wait/progress"}
	if !slices.Equal(withoutSet, want) {
		t.Errorf("the open routes that name no set are %v, want %v", withoutSet, want)
	}
}

func TestAConfinedSessionCannotManageItsOwnSet(t *testing.T) {
	client := confinedClient(t)
	if _, _, err := client.Adopt("shop", false); !errors.Is(err, ErrConfined) {
		t.Errorf("adopt: got %v, want ErrConfined", err)
	}
	if _, err := routeDrop.call(client, setRequest[[]uint64]{Set: "shop"}); !errors.Is(err, ErrConfined) {
		t.Errorf("drop: got %v, want ErrConfined", err)
	}
}

func TestConfinedSettingsNameNoOtherSetAndNoPath(t *testing.T) {
	all := Settings{
		Path:     "/etc/fnsrelay.toml",
		StateDir: "/var/lib/fnsrelay",
		Warning:  "line 3 is wrong",
		Sets:     []SetSettings{{Pattern: "blog"}, {Pattern: "sh*", Exclude: []string{".env"}}},
	}
	want := Settings{OnlySet: "shop", Sets: []SetSettings{{Pattern: "shop", Exclude: []string{".env"}}}}
	if got := all.confinedTo("shop"); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
