package settings

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/mcptt/mcptt/internal/runtime/yamlfile"
)

func applyFile(known map[string]*pflag.Flag, path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("read the settings: %w", err)
	}
	if err := applyYAML(known, content); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func applyYAML(known map[string]*pflag.Flag, content []byte) error {
	root, err := yamlfile.Parse(content)
	if err != nil || root == nil {
		return err
	}
	pairs := root.Content
	lines := map[string]int{}
	for i := 0; i < len(pairs); i += 2 {
		key, value := pairs[i], yamlfile.Resolve(pairs[i+1])
		name := yamlfile.Key(key)
		flag := known[name]
		switch {
		case name == ConfigFlag:
			return fmt.Errorf("line %d: key %q: one settings file cannot name another", key.Line, key.Value)
		case flag == nil:
			return fmt.Errorf("line %d: unknown key %q; the nearest is %q", key.Line, key.Value, nearest(name, known))
		case lines[name] != 0:
			return fmt.Errorf("line %d: key %q repeats %q of line %d", key.Line, key.Value, name, lines[name])
		}
		lines[name] = key.Line
		if flag.Changed || value == nil {
			continue
		}
		if err := setNode(flag, value); err != nil {
			return fmt.Errorf("line %d: %s: %w", key.Line, key.Value, err)
		}
	}
	return nil
}

func setNode(flag *pflag.Flag, node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		return set(flag, strings.TrimSpace(node.Value))
	}
	list, isList := flag.Value.(pflag.SliceValue)
	if !isList {
		return errors.New("expected one value; put quotes round one that starts with a bracket")
	}
	errNotList := errors.New("expected a list of plain values")
	if node.Kind != yaml.SequenceNode {
		return errNotList
	}
	items := make([]string, len(node.Content))
	for i, item := range node.Content {
		if item = yamlfile.Resolve(item); item == nil || item.Kind != yaml.ScalarNode {
			return errNotList
		}
		items[i] = respell(strings.TrimSuffix(flag.Value.Type(), "Slice"), strings.TrimSpace(item.Value))
	}
	if err := list.Replace(items); err != nil {
		return fmt.Errorf("not a valid list: %w", err)
	}
	flag.Changed = true
	return nil
}
