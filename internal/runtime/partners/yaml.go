package partners

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcptt/mcptt/internal/runtime/yamlfile"
)

// fields returns a mapping's values. Keys are read in any case, and with "_" for "-".
func fields(node *yaml.Node, known ...string) (map[string]*yaml.Node, error) {
	if node.Kind != yaml.MappingNode {
		return nil, errorAt(node, `expected lines of "key: value"`)
	}
	values := map[string]*yaml.Node{}
	for pair := range slices.Chunk(node.Content, 2) {
		key := pair[0]
		name := yamlfile.Key(key)
		if !slices.Contains(known, name) {
			return nil, errorAt(key, "unknown key %q; expected %s", key.Value, strings.Join(known, ", "))
		}
		if _, repeated := values[name]; repeated {
			return nil, errorAt(key, "key %q is given twice", key.Value)
		}
		values[name] = yamlfile.Resolve(pair[1])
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
		if item = yamlfile.Resolve(item); item != nil {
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
