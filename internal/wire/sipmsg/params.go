package sipmsg

import (
	"iter"
	"strings"
)

// Params is the text of a list of parameters, such as `tag=1;expires=60`.
type Params string

// Get returns a parameter's value without its quotes. Names are compared without case.
func (p Params) Get(name string) (value string, found bool) {
	for param := range split(string(p), ';') {
		key, value, _ := strings.Cut(param, "=")
		if strings.EqualFold(strings.TrimSpace(key), name) {
			return unquote(strings.TrimSpace(value)), true
		}
	}
	return "", false
}

// Has reports whether a parameter is there.
func (p Params) Has(name string) bool {
	_, found := p.Get(name)
	return found
}

// Without returns the parameters that have another name.
func (p Params) Without(name string) Params {
	var kept []string
	for param := range split(string(p), ';') {
		if !Params(param).Has(name) {
			kept = append(kept, param)
		}
	}
	return Params(strings.Join(kept, ";"))
}

// With returns the parameters with this one last, in place of any of that name.
func (p Params) With(name, value string) Params {
	if p = p.Without(name); p != "" {
		p += ";"
	}
	return p + Params(name+"="+value)
}

// CutParams splits a value such as `1800;refresher=uac` or `presence;id=1`.
func CutParams(value string) (string, Params) {
	first, params, _ := strings.Cut(value, ";")
	return strings.TrimSpace(first), Params(params)
}

// split yields the non-empty parts between separators that stand outside quotes and angle brackets.
func split(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := s; rest != ""; {
			part := rest
			if i := indexOutside(rest, separator); i >= 0 {
				part, rest = rest[:i], rest[i+1:]
			} else {
				rest = ""
			}
			if part = strings.TrimSpace(part); part != "" && !yield(part) {
				return
			}
		}
	}
}

func indexOutside(s string, wanted byte) int {
	if i := strings.IndexByte(s, wanted); i < 0 || strings.IndexByte(s[:i], '"') < 0 && strings.IndexByte(s[:i], '<') < 0 {
		return i
	}
	quoted, bracketed := false, false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case quoted:
			quoted = c != '"'
		case bracketed:
			bracketed = c != '>'
		case c == wanted:
			return i
		case c == '"':
			quoted = true
		case c == '<':
			bracketed = true
		}
	}
	return -1
}

// Quote returns s as a quoted string. Control characters become spaces.
func Quote(s string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range s {
		switch {
		case r < ' ' || r == 0x7f:
			r = ' '
		case r == '"' || r == '\\':
			b.WriteByte('\\')
		}
		b.WriteRune(r)
	}
	b.WriteByte('"')
	return b.String()
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	s = s[1 : len(s)-1]
	if !strings.Contains(s, `\`) {
		return s
	}
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		b.WriteByte(s[i])
	}
	return b.String()
}
