package partners

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/runtime/certs"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Certificate returns what this system shows to partners, or nil.
func (t *Table) Certificate() *certs.Source {
	if t == nil {
		return nil
	}
	return t.certificate
}

// Secured returns the partners that are known by their certificate.
func (t *Table) Secured() iter.Seq[*Partner] {
	return func(yield func(*Partner) bool) {
		for i := 0; t != nil && i < len(t.all); i++ {
			if t.all[i].TLS != nil && !yield(t.all[i]) {
				return
			}
		}
	}
}

// MayBeAt reports whether the partner may use an address. One that is known by its certificate may use any, unless some are listed.
func (p *Partner) MayBeAt(addr netip.Addr) bool {
	return p.TLS != nil && len(p.Addresses) == 0 || slices.ContainsFunc(p.Addresses, single(addr).Overlaps)
}

// path finds a file that is named relative to the table's own.
func (t *Table) path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(t.dir, name)
}

func (t *Table) readCertificate(root *yaml.Node, top map[string]*yaml.Node) (err error) {
	for key, into := range map[string]*string{"cert": &t.own.Cert, "key": &t.own.Key} {
		if top[key] == nil {
			continue
		}
		if err := read(key, top[key], func(name string) error { *into = t.path(name); return nil }); err != nil {
			return err
		}
	}
	if t.own == (certs.Files{}) {
		return nil
	}
	if t.certificate, err = certs.Open(t.own); err != nil {
		return errorAt(cmp.Or(top["cert"], root), "cert and key: %w", err)
	}
	return nil
}

func (e entry) setCA(name string) (err error) {
	files := e.table.own
	if files.CA = e.table.path(name); files.Cert == "" || name == "" {
		return errors.New(`it must name a file, and needs "cert" and "key" beside "partners", which this system shows in return`)
	}
	e.TLS, err = certs.Open(files)
	return err
}

func (e entry) setName(name string) error {
	if e.TLS == nil {
		return errors.New(`it needs "ca"`)
	}
	if _, err := ident.ServicesOf(name); err != nil {
		return fmt.Errorf("%q is not a host name", name)
	}
	e.Name = strings.ToLower(name)
	return nil
}

// defaultName also keeps one certificate from standing for two partners.
func (e entry) defaultName(node *yaml.Node) error {
	e.Name = cmp.Or(e.Name, e.Domain())
	for other := range e.table.Secured() {
		if other.Name == e.Name {
			return errorAt(node, "%s and %s cannot both have certificates for %s", other.Domain(), e.Domain(), e.Name)
		}
	}
	return nil
}

func (e entry) setSPK(name string) error {
	text, err := os.ReadFile(e.table.path(name))
	if err != nil { // the key itself may have been given for the name
		return fmt.Errorf("it must name a file: %w", errors.Unwrap(err))
	}
	e.SPK, err = keys.ParseSPK(string(text))
	return err
}
