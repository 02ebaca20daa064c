package initnode

import (
	"bytes"
	"strconv"
	"strings"
	"text/template"
)

var tomlFuncs = template.FuncMap{
	"text": strconv.Quote,
	"list": func(items []string) string { return "[" + strings.Join(each(items, strconv.Quote), ", ") + "]" },
}

// A configFile is what goes into a new config, with paths as they are written there.
type configFile struct {
	Name, Address string
	StateDir      string
	RootKeys      []string
	Networks      []networkTable
	Sources       []string
	SourceKey     string
	Mirrors       []string
	Sets          []setTable

	BinkpListen, BinkpHost  string
	HTTPListen, AdminListen string

	Link *Invitation // nil for none
}

type networkTable struct {
	Name, Key     string
	PublisherKeys []string
}

type setTable struct {
	Name, Mirror string
	Keys         []string
	InPlace      bool
	MaxSize      int64 // zero for the default
}

// configTemplate takes a configFile. It ends with the links, so that more can be appended.
var configTemplate = template.Must(template.New("config").Funcs(tomlFuncs).Parse(
	`# Paths are relative to this file. After a change, run "fnsrelay config check".
{{- with .Name}}
name = {{text .}}
{{- end}}
address = {{text .Address}}
state_dir = {{text .StateDir}}
{{- with .RootKeys}}
root_keys = {{list .}}
{{- end}}
{{- range .Networks}}

[[network]]
name = {{text .Name}}
{{- with .Key}}
network_key = {{text .}}
{{- end}}
{{- with .PublisherKeys}}
publisher_keys = {{list .}}
{{- end}}
{{- end}}
{{- range .Sources}}

[[source]]
path = {{text .}}
subfolders = true
{{- with $.SourceKey}}
publisher_key = {{text .}}
{{- end}}
{{- end}}
{{- range .Mirrors}}

[[mirror]]
path = {{text .}}
{{- end}}
{{- range .Sets}}

[[set]]
name = {{text .Name}}
keys = {{list .Keys}}
{{- with .Mirror}}
mirror = {{text .}}
{{- end}}
{{- if .InPlace}}
in_place = true
{{- end}}
{{- with .MaxSize}}
max_size = {{.}}
{{- end}}
{{- end}}
{{- with .BinkpListen}}

[binkp]
listen = {{text .}}
{{- with $.BinkpHost}}
host = {{text .}}
{{- end}}
{{- end}}
{{- with .HTTPListen}}

[http]
listen = {{text .}}
{{- end}}
{{- with .AdminListen}}

[admin]
listen = {{text .}}
{{- end}}
{{- with .Link}}

{{.Text}}
{{- if not .Link.Routes}}
routes = ["*"] # netmail for any other node goes this way
{{- end}}
{{- end}}
`))

// linkTemplate takes a config.Link. Its first line is empty, so that it can be
// appended to a file that lacks a final line end.
var linkTemplate = template.Must(template.New("link").Funcs(tomlFuncs).Parse(`
[[link]]
address = {{text .Address.String}}
{{- with .Name}}
name = {{text .}}
{{- end}}
{{- with .Host}}
host = {{text .}}
{{- end}}
{{- with .Password}}
password = {{text .}}
{{- end}}
{{- with .PacketPassword}}
packet_password = {{text .}}
{{- end}}
{{- if not .Pin.IsZero}}
pin = {{text .Pin.String}}
{{- end}}
{{- if .IsInviter}}
inviter = true # it may tell the others that this node is retired or reinstalled
{{- end}}
`))

func render[T any](t *template.Template, data T) ([]byte, error) {
	var text bytes.Buffer
	err := t.Execute(&text, data)
	return text.Bytes(), err
}
