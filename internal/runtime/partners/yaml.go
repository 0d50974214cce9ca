package partners

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// document returns the root of a file's one document, or nil if the file says nothing.
func document(content []byte) (root *yaml.Node, err error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	if err != nil {
		return nil, err
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d: unknown encoding; save the file as UTF-8", i+1)
		}
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var next yaml.Node
		switch err := decoder.Decode(&next); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			if before, _, found := bytes.Cut(text, []byte("\u00a0")); found {
				err = fmt.Errorf("%w (line %d has a no-break space; retype it)", err, bytes.Count(before, []byte("\n"))+1)
			}
			return nil, err
		case resolve(next.Content[0]) == nil:
		case root != nil:
			return nil, errorAt(next.Content[0], "a second YAML document; the partners must be in one")
		default:
			root = next.Content[0]
		}
	}
}

// resolve follows an alias, and returns nil for a null.
func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" {
		return nil
	}
	return node
}

// fields returns a mapping's values. Keys are read in any case, and with "_" for "-".
func fields(node *yaml.Node, known ...string) (map[string]*yaml.Node, error) {
	if node.Kind != yaml.MappingNode {
		return nil, errorAt(node, `expected lines of "key: value"`)
	}
	values := map[string]*yaml.Node{}
	for pair := range slices.Chunk(node.Content, 2) {
		key := pair[0]
		name := strings.ToLower(strings.ReplaceAll(strings.TrimSpace(key.Value), "_", "-"))
		if !slices.Contains(known, name) {
			return nil, errorAt(key, "unknown key %q; expected %s", key.Value, strings.Join(known, ", "))
		}
		if _, repeated := values[name]; repeated {
			return nil, errorAt(key, "key %q is given twice", key.Value)
		}
		values[name] = resolve(pair[1])
	}
	return values, nil
}

// items returns the entries of a list that are not null. Anything else is a list of one.
func items(node *yaml.Node) (list []*yaml.Node) {
	if node == nil {
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		return []*yaml.Node{node}
	}
	for _, item := range node.Content {
		if item = resolve(item); item != nil {
			list = append(list, item)
		}
	}
	return list
}

// read hands a plain value to take, and gives its error a place.
func read(key string, node *yaml.Node, take func(string) error) error {
	if node.Kind != yaml.ScalarNode {
		return errorAt(node, "%s: expected one value; put quotes round one that starts with a bracket", key)
	}
	if err := take(strings.TrimSpace(node.Value)); err != nil {
		return errorAt(node, "%s: %w", key, err)
	}
	return nil
}

func errorAt(node *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", node.Line, fmt.Errorf(format, args...))
}
