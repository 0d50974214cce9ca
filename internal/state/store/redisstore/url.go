package redisstore

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// form is a way to deploy Redis, spelt as the end of a URL's scheme.
type form string

const (
	single   form = ""
	sentinel form = "+sentinel"
	cluster  form = "+cluster"
)

// target is what a URL says.
type target struct {
	form           form
	tls            bool
	user, password string
	addresses      []string
	database       int

	master, sentinelUser, sentinelPassword string
	caFile, certFile, keyFile, serverName  string
}

func (t *target) parameters() map[string]*string {
	return map[string]*string{
		"master": &t.master, "sentinel_user": &t.sentinelUser, "sentinel_password": &t.sentinelPassword,
		"ca_file": &t.caFile, "cert_file": &t.certFile, "key_file": &t.keyFile, "server_name": &t.serverName,
	}
}

// parseURL does without url.Parse, which takes one host only. Its errors quote
// nothing, since a badly escaped password can end up in any part.
func parseURL(raw string) (target, error) {
	var t target
	scheme, rest, _ := strings.Cut(strings.TrimSpace(raw), "://")
	suffix, known := strings.CutPrefix(strings.ToLower(scheme), "redis")
	suffix, t.tls = strings.CutPrefix(suffix, "s")
	if t.form = form(suffix); !known || t.form != single && t.form != sentinel && t.form != cluster {
		return target{}, errors.New("it must start with redis://, redis+sentinel:// or redis+cluster://, with rediss in place of redis for TLS")
	}
	location, query, _ := strings.Cut(rest, "?")
	authority, path, _ := strings.Cut(location, "/")
	if strings.Contains(path+query, "@") || strings.Contains(rest, "#") {
		return target{}, errors.New(`"@", "/", "?" and "#" in a password or parameter must be percent-encoded`)
	}
	at := strings.LastIndex(authority, "@")
	err := cmp.Or(t.readUser(authority[:max(at, 0)]), t.readHosts(authority[at+1:]), t.readDatabase(path), t.readParameters(query), t.check())
	if err != nil {
		return target{}, err
	}
	return t, nil
}

func (t *target) readUser(text string) error {
	user, password, _ := strings.Cut(text, ":")
	return cmp.Or(unescape(&t.user, user), unescape(&t.password, password))
}

// unescape leaves "+" alone, which generated passwords often hold.
func unescape(into *string, text string) (err error) {
	if *into, err = url.PathUnescape(text); err != nil {
		return errors.New(`"%" must be written as %25`)
	}
	return nil
}

func (t *target) readHosts(list string) error {
	defaultPort := "6379"
	if t.form == sentinel {
		defaultPort = "26379"
	}
	for address := range strings.SplitSeq(list, ",") {
		if !strings.Contains(address, ":") || strings.HasSuffix(address, "]") {
			address += ":" + defaultPort
		}
		host, port, err := net.SplitHostPort(address)
		if err != nil || !validHost(host) {
			return errors.New("each host must be a name, an IPv4 address or an IPv6 address in brackets")
		}
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return errors.New("a port must be a number from 1 to 65535")
		}
		t.addresses = append(t.addresses, net.JoinHostPort(host, port))
	}
	return nil
}

func validHost(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Zone() == ""
	}
	return host != "" && strings.Trim(strings.ToLower(host), "abcdefghijklmnopqrstuvwxyz0123456789-_.") == ""
}

func (t *target) readDatabase(path string) error {
	n, err := strconv.ParseUint(cmp.Or(path, "0"), 10, 31)
	if err != nil {
		return errors.New("the path must be the number of a database")
	}
	t.database = int(n)
	return nil
}

func (t *target) readParameters(query string) error {
	unread := t.parameters()
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, _ := strings.Cut(pair, "=")
		into, known := unread[name]
		if !known {
			return errors.New("the parameters are master, sentinel_user, sentinel_password, ca_file, cert_file, key_file and server_name, each at most once")
		}
		delete(unread, name)
		if err := unescape(into, value); err != nil {
			return err
		}
	}
	return nil
}

// check refuses settings that would otherwise be ignored.
func (t *target) check() error {
	switch {
	case t.form == single && len(t.addresses) > 1:
		return errors.New("several hosts need redis+sentinel:// or redis+cluster://")
	case t.form == sentinel && t.master == "":
		return errors.New("?master=NAME is needed with Sentinel")
	case t.form != sentinel && t.master+t.sentinelUser+t.sentinelPassword != "":
		return errors.New("master, sentinel_user and sentinel_password need redis+sentinel://")
	case t.form == cluster && t.database != 0:
		return errors.New("a cluster has only database 0")
	case !t.tls && t.caFile+t.certFile+t.keyFile+t.serverName != "":
		return errors.New("ca_file, cert_file, key_file and server_name need a scheme that starts with rediss")
	case (t.certFile == "") != (t.keyFile == ""):
		return errors.New("cert_file and key_file go together")
	}
	return nil
}
