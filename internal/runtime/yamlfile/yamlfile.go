// Package yamlfile reads a YAML file of keys and values, as editors save it.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const noBreakSpace = "\u00a0"

// Parse returns the mapping at the root of a file's one document, or nil if the file says nothing.
func Parse(content []byte) (root *yaml.Node, err error) {
	text, err := decode(content)
	if err != nil {
		return nil, err
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, syntaxError(text, err)
		}
		switch next := Resolve(document.Content[0]); {
		case next == nil:
		case root != nil:
			return nil, fmt.Errorf("line %d: a second YAML document; everything must be in one", next.Line)
		case next.Kind != yaml.MappingNode:
			return nil, fmt.Errorf(`line %d: expected lines of "key: value"`, next.Line)
		default:
			root = next
		}
	}
}

var (
	tabIndent = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)
	// layout is a line up to its value: the indentation, a dash, a key and the space after each.
	layout = regexp.MustCompile(`^[ \x{a0}]*(?:-[ \x{a0}]+)?(?:[\w-]+[ \x{a0}]*:[ \x{a0}]+)?`)
	// comment takes a "#" for the start of one only if no quote, and nothing but ASCII, comes before it.
	comment = regexp.MustCompile(`^([\t !#-&(-~]*[\t ])?#[^\r]*`)
)

// syntaxError points out what an editor does not show.
func syntaxError(text []byte, err error) error {
	line := func(at int) int { return bytes.Count(text[:at], []byte("\n")) + 1 }
	if at := tabIndent.FindIndex(text); at != nil {
		return fmt.Errorf("%w (line %d is indented with a tab; use spaces)", err, line(at[0]))
	}
	if at := bytes.Index(text, []byte(noBreakSpace)); at >= 0 {
		return fmt.Errorf("%w (line %d has a no-break space; retype it)", err, line(at))
	}
	return err
}

// decode follows a byte-order mark. It guesses no code page, since values are paths and secrets, but a
// comment may be in any. Text pasted from a web page is laid out with no-break spaces.
func decode(content []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	if err != nil {
		return nil, err
	}
	lines := bytes.Split(text, []byte("\n"))
	for i, line := range lines {
		if !utf8.Valid(line) {
			line = comment.ReplaceAll(line, []byte("${1}#"))
		}
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d: unknown encoding; save the file as UTF-8", i+1)
		}
		lines[i] = layout.ReplaceAllFunc(line, func(start []byte) []byte {
			return bytes.ReplaceAll(start, []byte(noBreakSpace), []byte(" "))
		})
	}
	return bytes.Join(lines, []byte("\n")), nil
}

// Resolve follows an alias, and returns nil for a null.
func Resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" {
		return nil
	}
	return node
}

// Key returns a key in lower case, and with "-" for "_".
func Key(node *yaml.Node) string {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	return strings.ToLower(strings.ReplaceAll(strings.TrimSpace(node.Value), "_", "-"))
}
