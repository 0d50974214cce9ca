package partners

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcptt/mcptt/internal/runtime/yamlfile"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Load reads a table from a YAML file. An error names the file, the line and the cause.
func Load(path, ownDomain string) (*Table, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the partners: %w", err)
	}
	t, err := parse(content, ownDomain, filepath.Dir(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

func parse(content []byte, ownDomain, dir string) (*Table, error) {
	t := &Table{dir: dir, domains: map[string]*Partner{}, groups: map[ident.Group]*Partner{}}
	root, err := yamlfile.Parse(content)
	if err != nil || root == nil {
		return t, err
	}
	top, err := fields(root, "partners", "cert", "key")
	if err == nil {
		err = t.readCertificate(root, top)
	}
	if err != nil {
		return nil, err
	}
	for _, node := range items(top["partners"]) {
		e := entry{table: t, ownDomain: ownDomain, Partner: new(Partner)}
		if err := e.read(node); err != nil {
			return nil, err
		}
		t.domains[e.Domain()], t.all = e.Partner, append(t.all, e.Partner)
	}
	return t, nil
}

// entry is a partner that is being read, and checked against those before it.
type entry struct {
	*Partner
	table     *Table
	ownDomain string
}

func (e entry) read(node *yaml.Node) error {
	values, err := fields(node, "domain", "groups", "participating", "controlling", "non-controlling", "addresses", "mutual-aid", "ca", "name", "spk")
	if err != nil {
		return err
	}
	for _, key := range []struct {
		name           string
		required, list bool
		take           func(string) error
	}{
		{name: "domain", required: true, take: e.setDomain},
		{name: "participating", required: true, take: hostPort(&e.Participating)},
		{name: "controlling", required: true, take: hostPort(&e.Controlling)},
		{name: "non-controlling", required: true, take: hostPort(&e.NonControlling)},
		{name: "mutual-aid", take: e.setAid},
		{name: "ca", take: e.setCA},
		{name: "name", take: e.setName},
		{name: "spk", take: e.setSPK},
		{name: "groups", list: true, take: e.addGroup},
		{name: "addresses", list: true, take: e.addAddress},
	} {
		nodes := items(values[key.name])
		if key.required && len(nodes) == 0 {
			return errorAt(node, "the partner has no %q", key.name)
		}
		if !key.list && len(nodes) > 0 {
			nodes = []*yaml.Node{values[key.name]}
		}
		for _, value := range nodes {
			if err := read(key.name, value, key.take); err != nil {
				return err
			}
		}
	}
	if e.TLS != nil {
		return e.defaultName(node)
	}
	return e.defaultAddresses(node)
}

func (e entry) defaultAddresses(node *yaml.Node) error {
	if len(e.Addresses) > 0 {
		return nil
	}
	for _, function := range []string{e.Participating, e.Controlling, e.NonControlling} {
		if literal, err := netip.ParseAddrPort(function); err == nil {
			if err := e.addAddress(literal.Addr().String()); err != nil {
				return errorAt(node, "%w", err)
			}
		}
	}
	if len(e.Addresses) == 0 {
		return errorAt(node, "%s needs \"addresses\", since none of its functions is given by IP address", e.Domain())
	}
	return nil
}

func (e entry) setDomain(domain string) (err error) {
	switch {
	case strings.EqualFold(domain, e.ownDomain):
		return fmt.Errorf("%q is this system's own", domain)
	case e.table.Named(domain) != nil:
		return fmt.Errorf("%q is listed twice", domain)
	}
	e.Identities, err = ident.ServicesOf(domain)
	return err
}

func hostPort(field *string) func(string) error {
	return func(text string) error {
		host, port, _ := net.SplitHostPort(text) // both are empty after an error
		_, notIP := netip.ParseAddr(host)
		_, notName := ident.ServicesOf(host)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || notIP != nil && notName != nil {
			return fmt.Errorf("%q is not host:port", text)
		}
		*field = text
		return nil
	}
}

func (e entry) setAid(text string) error {
	aid, known := map[string]Aid{"none": None, "ordinary": Ordinary, "trusted": Trusted}[strings.ToLower(text)]
	if !known {
		return fmt.Errorf("expected none, ordinary or trusted, not %q", text)
	}
	e.Aid = aid
	return nil
}

func (e entry) addGroup(text string) error {
	group, err := ident.ParseGroup(text)
	if err != nil {
		return err
	}
	if owner := e.table.groups[group]; owner != nil {
		return fmt.Errorf("%s is already listed for %s", group, owner.Domain())
	}
	e.table.groups[group] = e.Partner
	return nil
}

func (e entry) addAddress(text string) error {
	prefix, err := netip.ParsePrefix(text)
	if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
		prefix = single(addr)
	} else if err != nil {
		return fmt.Errorf("%q is neither an IP address nor a prefix such as 192.0.2.0/28", text)
	}
	const mappedBits = 96
	if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	if other := e.table.overlapping(prefix); other != nil && e.TLS == nil {
		return fmt.Errorf("%s overlaps the addresses of %s", text, other.Domain())
	}
	if !slices.Contains(e.Addresses, prefix) {
		e.Addresses = append(e.Addresses, prefix)
	}
	return nil
}
