package redisstore

import (
	"fmt"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func format(t target) string {
	escape := func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }
	scheme := "redis"
	if t.tls {
		scheme = "rediss"
	}
	text := fmt.Sprintf("%s%s://%s@%s/%d?", scheme, t.form, url.UserPassword(t.user, t.password), strings.Join(t.addresses, ","), t.database)
	for name, value := range t.parameters() {
		text += name + "=" + escape(*value) + "&"
	}
	return text
}

func examples() map[string]target {
	return map[string]target{
		"REDIS://h":                {addresses: []string{"h:6379"}},
		"rediss://u:p%2F@@[::1]/2": {tls: true, user: "u", password: "p/@", addresses: []string{"[::1]:6379"}, database: 2},
		"redis+sentinel://:p@a,b:1/3?master=m&sentinel_user=u&sentinel_password=s+%26=": {
			form: sentinel, password: "p", addresses: []string{"a:26379", "b:1"}, database: 3, master: "m", sentinelUser: "u", sentinelPassword: "s+&=",
		},
		"rediss+cluster://a,[::1]:2?ca_file=/a&cert_file=/c&key_file=/k&server_name=n": {
			form: cluster, tls: true, addresses: []string{"a:6379", "[::1]:2"}, caFile: "/a", certFile: "/c", keyFile: "/k", serverName: "n",
		},
	}
}

func TestURLs(t *testing.T) {
	for raw, want := range examples() {
		if got, err := parseURL(" " + raw + "\n"); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", raw, got, err)
		}
	}
}

func TestBadURLsNameTheCauseAndNoPassword(t *testing.T) {
	for raw, want := range map[string]string{
		"redis+ring://:SECRET@h":                                    "must start with",
		"redis://:SECRET@":                                          "each host",
		"redis://u:SECRET":                                          "port",
		"redis://:SECRET?@h":                                        "percent-encoded",
		"redis://:SECRET@a,b":                                       "several hosts",
		"redis://:SECRET@h?master=m":                                "need redis+sentinel",
		"redis://:SECRET@h?ca_file=a":                               "rediss",
		"rediss://:SECRET@h?key_file=a":                             "go together",
		"redis+cluster://:SECRET@h/1":                               "only database 0",
		"redis+sentinel://:SECRET@h":                                "master=NAME",
		"rediss://:SECRET@h?ca_file=absent":                         "no such file",
		"rediss://:SECRET@h?ca_file=apply.lua":                      "no PEM",
		"rediss://:SECRET@h?cert_file=apply.lua&key_file=apply.lua": "cert_file",
		"redis+sentinel://h?master=m&master=SECRET":                 "at most once",
		"redis+sentinel://h?master=m&sentinel_password=a&SECRET":    "the parameters are",
		"redis+sentinel://h?master=m&sentinel_password=%SECRET":     "%25",
	} {
		if _, err := Open(raw); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SEC") {
			t.Errorf("%q: got %v, want %q", raw, err, want)
		}
	}
}

func TestURLRoundTrip(t *testing.T) {
	text, address := rapid.StringN(1, -1, -1), rapid.StringMatching(`([a-z0-9.-]{1,9}|\[::1\]):[1-9][0-9]{0,3}`)
	rapid.Check(t, func(t *rapid.T) {
		want := target{
			form: rapid.SampledFrom([]form{single, sentinel, cluster}).Draw(t, "form"), tls: rapid.Bool().Draw(t, "tls"),
			user: rapid.String().Draw(t, "user"), password: rapid.String().Draw(t, "password"),
			addresses: rapid.SliceOfN(address, 1, 4).Draw(t, "addresses"),
		}
		if want.form == single {
			want.addresses = want.addresses[:1]
		}
		if want.form == sentinel {
			want.master, want.sentinelPassword = text.Draw(t, "master"), text.Draw(t, "sentinel password")
			want.database = rapid.IntRange(0, 99).Draw(t, "database")
		}
		if want.tls {
			want.caFile, want.certFile, want.keyFile = text.Draw(t, "ca"), text.Draw(t, "cert"), text.Draw(t, "key")
		}
		if got, err := parseURL(format(want)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzParseURL(f *testing.F) {
	for raw := range examples() {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		want, err := parseURL(raw)
		if err != nil {
			return
		}
		if got, err := parseURL(format(want)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v, want %+v", got, err, want)
		}
	})
}
