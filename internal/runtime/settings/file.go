package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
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
	pairs, err := parse(content)
	if err != nil {
		return err
	}
	lines := map[string]int{}
	for i := 0; i < len(pairs); i += 2 {
		key, value := pairs[i], resolve(pairs[i+1])
		name := strings.ToLower(strings.ReplaceAll(strings.TrimSpace(resolve(key).Value), "_", "-"))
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
		if flag.Changed || isNull(value) {
			continue
		}
		if err := setNode(flag, value); err != nil {
			return fmt.Errorf("line %d: %s: %w", key.Line, key.Value, err)
		}
	}
	return nil
}

// parse returns the file's keys and values in turn.
func parse(content []byte) ([]*yaml.Node, error) {
	text, err := decode(content)
	if err != nil {
		return nil, err
	}
	var pairs []*yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return pairs, nil
		} else if err != nil {
			return nil, syntaxError(text, err)
		}
		switch root := document.Content[0]; {
		case isNull(root):
		case pairs != nil:
			return nil, fmt.Errorf("line %d: a second YAML document; settings must be in one", root.Line)
		case root.Kind != yaml.MappingNode:
			return nil, fmt.Errorf(`line %d: expected lines of "key: value"`, root.Line)
		default:
			pairs = root.Content
		}
	}
}

// syntaxError points out what text pasted from a web page brings, and an editor does not show.
func syntaxError(text []byte, err error) error {
	if before, _, found := bytes.Cut(text, []byte("\u00a0")); found {
		return fmt.Errorf("%w (line %d has a no-break space; retype it)", err, bytes.Count(before, []byte("\n"))+1)
	}
	return err
}

// decode follows a byte-order mark, and guesses no other encoding than UTF-8.
func decode(content []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	if err != nil {
		return nil, err
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d: unknown encoding; save the file as UTF-8", i+1)
		}
	}
	return text, nil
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
		if item = resolve(item); item.Kind != yaml.ScalarNode || isNull(item) {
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

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" }
