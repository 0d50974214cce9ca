package up

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// adapterTime is longer than a gms-adapter waits for its GMS by default, and lets a frozen one be passed over.
const adapterTime = 6 * time.Second

// adapters sends a request to the first gms-adapter that answers.
type adapters struct {
	addresses []string
	transport *http.Transport
}

func (a adapters) RoundTrip(req *http.Request) (*http.Response, error) {
	var failures []error
	for _, address := range a.addresses {
		attempt := req.Clone(req.Context())
		attempt.URL.Scheme, attempt.URL.Host, attempt.Body, attempt.ContentLength = "http", address, nil, 0 // the documents are only read
		res, err := a.transport.RoundTrip(attempt)
		if err == nil {
			return res, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

// forwardXCAP makes the XCAP root on --http lead to any gms-adapter that is alive.
func (s *System) forwardXCAP() {
	to := adapters{transport: &http.Transport{ResponseHeaderTimeout: adapterTime, MaxIdleConnsPerHost: 32}}
	for _, c := range s.children {
		if c.service == "gms-adapter" {
			to.addresses = append(to.addresses, c.HTTP)
		}
	}
	s.OnClose(to.transport.CloseIdleConnections)
	s.HTTP.Handle(xcap.Root, &httputil.ReverseProxy{
		Rewrite: func(*httputil.ProxyRequest) {}, Transport: to, ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
	})
}
