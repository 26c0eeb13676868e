package config

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/textfile"
)

const maxFileSize = 16 << 20

// Load reads the configuration at path. The Config is nil if the list has errors.
func Load(path string) (*Config, diag.List) {
	d := &decoder{file: path, dir: filepath.Dir(path)}
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		d.problems.AddError(diag.Position{}, "", err)
		return nil, d.problems
	}
	root := d.parse(text)
	if root == nil {
		return nil, d.problems
	}
	d.expand(root)
	config := new(Config)
	d.section(root, reflect.ValueOf(config).Elem(), "")
	// Without its variables, too little is known of what the file means.
	if len(d.unset) == 0 {
		var found diag.List
		config.validate(&found)
		d.problems.Add(slices.DeleteFunc(found, d.explains)...)
	}
	slices.SortStableFunc(d.problems, func(a, b diag.Diagnostic) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	})
	if d.problems.HasErrors() {
		return nil, d.problems
	}
	return config, d.problems
}

// explains reports whether a fault may only follow from a value that could not be read: one at the same place, or inside it.
func (d *decoder) explains(fault diag.Diagnostic) bool {
	return slices.ContainsFunc(d.problems, func(unread diag.Diagnostic) bool {
		rest, inside := strings.CutPrefix(unread.Element, fault.Element)
		return unread.Position == fault.Position || inside && (rest == "" || rest[0] == '.' || rest[0] == '[')
	})
}

// Braces mean something to YAML inside [...] and {...}, so those of ${NAME} are
// swapped for private-use characters while it parses. Columns stay as they were.
var (
	variable       = regexp.MustCompile(`\$\{([A-Za-z_]\w*)\}`)
	hiddenVariable = regexp.MustCompile(`\$?\$\x{E000}(\w+)\x{E001}`)
	syntaxError    = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
)

func (d *decoder) parse(text []byte) *yaml.Node {
	if bad := invalidUTF8(text); bad >= 0 {
		d.problems.Errorf(diag.Position{File: d.file, Line: 1 + bytes.Count(text[:bad], []byte("\n"))}, "", "this line is not UTF-8; save the file as UTF-8")
		return nil
	}
	stream := yaml.NewDecoder(bytes.NewReader(variable.ReplaceAll(text, []byte("$$\uE000${1}\uE001"))))
	var document, second yaml.Node
	err := stream.Decode(&document)
	if errors.Is(err, io.EOF) {
		return &yaml.Node{Kind: yaml.MappingNode}
	}
	if err == nil {
		if err = stream.Decode(&second); errors.Is(err, io.EOF) || err == nil && isNull(second.Content[0]) {
			return document.Content[0]
		}
	}
	if err == nil {
		d.errorf(&second, "", "a configuration is one YAML document")
	} else {
		d.reportSyntax(err, text)
	}
	return nil
}

func invalidUTF8(text []byte) int {
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size == 1 {
			return at
		}
		at += size
	}
	return -1
}

// commonSlips are named here, because YAML's words for them are obscure.
var commonSlips = []struct {
	line   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "indent with spaces, not tabs"},
	{regexp.MustCompile(`(?m)^[^#"'\n]*\x{A0}`), "this line has a no-break space, as text copied from a web page may; type a plain one"},
	{regexp.MustCompile(`(?m)^[^#\n]*[\s\[,]\[[0-9a-fA-F:]+\]:\d`), `put an IPv6 address in quotes, as in "[::1]:53"`},
}

func (d *decoder) reportSyntax(err error, text []byte) {
	at, message := diag.Position{File: d.file, Line: 1}, err.Error()
	if m := syntaxError.FindStringSubmatch(message); m != nil {
		line, _ := strconv.Atoi(m[1])
		at.Line, message = max(line, 1), m[2]
	}
	for _, slip := range commonSlips {
		if m := slip.line.FindIndex(text); m != nil {
			at.Line, message = 1+bytes.Count(text[:m[0]], []byte("\n")), slip.advice
			break
		}
	}
	d.problems.Errorf(at, "", "not valid YAML: %s", message)
}

// expand fills in ${NAME} from the environment. $${NAME} stands for the text itself.
func (d *decoder) expand(node *yaml.Node) {
	for _, child := range node.Content {
		d.expand(child)
	}
	node.Value = hiddenVariable.ReplaceAllStringFunc(node.Value, func(match string) string {
		name := hiddenVariable.FindStringSubmatch(match)[1]
		if strings.HasPrefix(match, "$$") {
			return "${" + name + "}"
		}
		value, set := os.LookupEnv(name)
		if !set {
			d.errorf(node, "", "the environment variable %s is not set", name)
			d.unset = append(d.unset, node)
		}
		return value
	})
}
