package handset

import (
	"crypto/tls"
	"errors"
	"net/http"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
)

// secure applies --tls and --ca. The same authorities count for documents and keys.
func (o *options) secure(config *client.Config, names up.Addresses) error {
	if !o.tls && o.ca == "" {
		return nil
	}
	trust, err := up.Authorities(o.data, o.ca)
	if err != nil {
		return err
	}
	config.TLS = &tls.Config{RootCAs: trust.Roots(), MinVersion: tls.VersionTLS12}
	config.HTTPClient = &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config.TLS.Clone()}}
	if len(o.config.Servers) > 0 {
		return nil
	} else if names.SIPS == "" {
		return errors.New(`TLS needs --server, or the --data folder of a running "mcptt up"`)
	}
	config.Servers = names.TLSServers()
	return nil
}
