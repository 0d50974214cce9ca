package handset

import (
	"crypto/tls"
	"errors"
	"net/http"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
)

// secure applies --tls and --ca. The same authorities count for documents and keys.
func (o *options) secure(config *client.Config, names up.Addresses) (err error) {
	if !o.tls && o.ca == "" {
		return nil
	}
	if config.TLS, err = o.trust(config); err != nil {
		return err
	}
	if len(o.config.Servers) > 0 {
		return nil
	} else if names.SIPS == "" {
		return errors.New(`TLS needs --server, or the --data folder of a running "mcptt up"`)
	}
	config.Servers = names.TLSServers()
	return nil
}

// trust makes documents and keys come under the authorities of --ca or the data folder, and returns those.
func (o *options) trust(config *client.Config) (*tls.Config, error) {
	authorities, err := up.Authorities(o.data, o.ca)
	if err != nil {
		return nil, err
	}
	trust := &tls.Config{RootCAs: authorities.Roots(), MinVersion: tls.VersionTLS12}
	config.HTTPClient = &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: trust.Clone()}}
	return trust, nil
}
