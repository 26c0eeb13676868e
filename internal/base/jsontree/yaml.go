package jsontree

import (
	"encoding/json"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"fingerpost/internal/base/diag"
)

// FromYAML returns node as a JSON value whose positions are those in the YAML file, and whose paths start with path.
func FromYAML(file, path string, node *yaml.Node) (Value, error) {
	c := &converter{file: file, path: path}
	if err := c.write(node, 1); err != nil {
		return Value{}, err
	}
	return parse(&document{text: string(c.text), locate: c.locate, rootPath: path})
}

// maxYAMLValues bounds the expansion of aliases: nested ones can turn a small file into billions of values.
const maxYAMLValues = 2_000_000

type converter struct {
	file, path string
	text       []byte
	offsets    []int
	nodes      []*yaml.Node
}

func (c *converter) locate(offset int) diag.Position {
	i, _ := slices.BinarySearch(c.offsets, offset+1)
	return diag.Position{File: c.file, Line: c.nodes[i-1].Line, Column: c.nodes[i-1].Column}
}

func (c *converter) write(n *yaml.Node, depth int) error {
	c.offsets, c.nodes = append(c.offsets, len(c.text)), append(c.nodes, n)
	if depth > maxDepth || len(c.nodes) > maxYAMLValues || len(c.text) > MaxSize {
		return diag.Diagnostic{Position: c.locate(len(c.text)), Element: c.path, Message: "too large or too deeply nested"}
	}
	switch n.Kind {
	case yaml.AliasNode:
		return c.write(n.Alias, depth+1)
	case yaml.DocumentNode:
		return c.write(n.Content[0], depth)
	case yaml.SequenceNode:
		return c.writeAll(n.Content, "[,,]", depth)
	case yaml.MappingNode:
		return c.writeAll(n.Content, "{,:}", depth)
	}
	c.text = appendScalar(c.text, n)
	return nil
}

// writeAll writes an array or an object. punctuation is four bytes: the opening bracket, the separator before a
// node of even index, that before one of odd index, and the closing bracket. For an object it is "{,:}".
func (c *converter) writeAll(nodes []*yaml.Node, punctuation string, depth int) error {
	c.text = append(c.text, punctuation[0])
	for i, n := range nodes {
		if i > 0 {
			c.text = append(c.text, punctuation[1+i%2])
		}
		if err := c.write(n, depth+1); err != nil {
			return err
		}
	}
	c.text = append(c.text, punctuation[3])
	return nil
}

func appendScalar(dst []byte, n *yaml.Node) []byte {
	var integer int64
	switch tag := n.ShortTag(); {
	case tag == "!!null":
		return append(dst, "null"...)
	case tag == "!!int" && n.Decode(&integer) == nil:
		return strconv.AppendInt(dst, integer, 10)
	}
	// Booleans and reals stay text, which every reader of these documents accepts for them.
	quoted, _ := json.Marshal(n.Value)
	return append(dst, quoted...)
}
