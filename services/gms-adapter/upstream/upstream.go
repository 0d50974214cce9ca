// Package upstream reads documents from a GMS or CMS over XCAP, keeps a copy of each
// that has been asked for, and follows their changes by subscription or by polling.
package upstream

import (
	"context"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

const (
	// audit is how often a document is polled although a subscription covers it.
	audit = time.Minute
	// doubt is how long a document is polled after a NOTIFY, since the server's HTTP side may lag.
	doubt = 5 * time.Second
	// absence is how long a document must be missing before it counts as removed.
	absence = 400 * time.Millisecond
	// Anybody can make up a name. Only so many documents of each such sort are followed, and for so long after the last request.
	maxUnvouched    = 1024
	unvouchedMemory = 5 * time.Minute
)

// Config describes a GMS or CMS.
type Config struct {
	// Root is the URL of the XCAP root.
	Root string
	// RootCAs, if set, replace the system's.
	RootCAs *x509.CertPool
	// OAuth, if set, gives each request a bearer token.
	OAuth *OAuth
	// Timeout bounds one fetch, and Poll is the pause between two rounds of them.
	Timeout, Poll time.Duration
	// Notifier, if set, is the SIP URI at which to subscribe to changes, and Identity the subscriber's.
	Notifier, Identity string
	// ProfileName, if set, is the name of users' profiles. Organisation is the folder of the service configuration.
	ProfileName, Organisation string
}

// OAuth is a client credentials grant (RFC 6749 4.4).
type OAuth struct {
	TokenURL, ClientID string
	// Secret is called for each token, so that the secret can be rotated.
	Secret func() (string, error)
	Scopes []string
}

// Server is the copies of one server's documents. It is safe for concurrent use.
type Server struct {
	life       context.Context
	fetcher    *fetcher
	subscriber *subscriber // or nil
	changed    func(...xcap.Selector)
	log        *slog.Logger
	metrics    *metrics
	flights    singleflight.Group
	complaints rate.Sometimes

	mu     sync.Mutex
	copies map[xcap.Selector]held
	// These count the copies of the two sorts whose names may be made up.
	missing, devices int
}

// held is what is known of a document.
type held struct {
	// version is nil if there is no such document.
	version *document.Version
	etag    string
	// conditional says that etag can be trusted to change with the document.
	conditional bool
	// fault is why the copy is stale, or "".
	fault                      string
	asked, checked, doubtUntil time.Time
}

// New contacts nobody. Until ctx ends, changed is told of each document that has changed since it was first asked for.
func New(ctx context.Context, config Config, changed func(...xcap.Selector), log *slog.Logger, registerer prometheus.Registerer) (*Server, error) {
	s := &Server{life: ctx, fetcher: newFetcher(config), changed: changed, log: log, copies: map[xcap.Selector]held{}}
	s.complaints.First, s.complaints.Interval = 10, time.Second
	var err error
	if s.metrics, err = newMetrics(registerer); err == nil && config.Notifier != "" {
		s.subscriber, err = newSubscriber(s, config)
	}
	return s, err
}

// Get returns a document, or nil if there is none. Only the first request for it waits for the server.
func (s *Server) Get(ctx context.Context, selector xcap.Selector) (version *document.Version, stale bool, err error) {
	if !nameable(selector.ID) {
		return nil, false, nil
	}
	s.mu.Lock()
	h, known := s.copies[selector]
	if known {
		h.asked = time.Now()
		s.copies[selector] = h
	}
	s.mu.Unlock()
	switch {
	case known && h.version == nil && h.fault != "" && selector.Kind != xcap.ServiceConfiguration: // without that one, the defaults are the last good copy
		return nil, false, fmt.Errorf("fetching %s: %s", selector.Path(), h.fault)
	case known:
		return h.version, h.fault != "", nil
	}
	select {
	case result := <-s.refresh(selector):
		version, _ = result.Val.(*document.Version)
		return version, false, result.Err
	case <-ctx.Done():
		return nil, false, fmt.Errorf("fetching %s: %w", selector.Path(), ctx.Err())
	}
}

// Held returns the documents that have been fetched. XCAP has no way to list the others.
func (s *Server) Held() map[xcap.Selector]*document.Version {
	s.mu.Lock()
	defer s.mu.Unlock()
	versions := make(map[xcap.Selector]*document.Version, len(s.copies))
	for selector, h := range s.copies {
		if h.version != nil {
			versions[selector] = h.version
		}
	}
	return versions
}

// refresh joins or starts the one fetch of a document, which outlasts those who wait for it.
func (s *Server) refresh(selector xcap.Selector) <-chan singleflight.Result {
	return s.flights.DoChan(selector.Path(), func() (any, error) {
		s.mu.Lock()
		before := s.copies[selector]
		s.mu.Unlock()
		after, err := s.fetch(selector, before)
		if err != nil {
			s.fail(selector, err)
			return nil, fmt.Errorf("fetching %s: %w", selector.Path(), err)
		}
		if s.keep(selector, after) && !after.version.Same(before.version) {
			s.changed(selector)
		}
		return after.version, nil
	})
}

func (s *Server) fetch(selector xcap.Selector, h held) (held, error) {
	var condition string
	if h.conditional {
		condition = h.etag
	}
	a, err := s.fetcher.get(s.life, selector, condition)
	if err == nil && a.status == http.StatusNotFound && h.version != nil {
		time.Sleep(absence)
		a, err = s.fetcher.get(s.life, selector, condition)
	}
	s.metrics.fetched(a.status)
	switch {
	case err != nil || a.status == http.StatusNotModified:
		return h, err
	case a.status == http.StatusNotFound:
		return held{}, nil
	case h.version == nil || h.version.Tag != document.TagOf(a.data):
		var warnings []error
		h.version, warnings, err = versionOf(selector, a.data)
		for _, warning := range warnings {
			s.complain("problem in a document", selector, warning)
		}
	}
	h.etag, h.conditional = a.etag, !a.young
	return h, err
}

func (s *Server) complain(message string, selector xcap.Selector, cause error) {
	s.complaints.Do(func() { s.log.Warn(message, "document", selector.Path(), "cause", cause) })
}

// keep notes the outcome of a fetch, and reports whether the document was known before.
func (s *Server) keep(selector xcap.Selector, fetched held) (known bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h, known := s.copies[selector]
	if !known {
		if n := s.unvouched(selector, fetched); n != nil && *n >= maxUnvouched {
			return false
		}
		h.asked = time.Now()
		s.subscriber.add(selector)
	}
	if h.fault != "" {
		s.log.Debug("the document is fresh again", "document", selector.Path())
	}
	s.count(selector, h, known, -1)
	h.version, h.etag, h.conditional, h.fault, h.checked = fetched.version, fetched.etag, fetched.conditional, "", time.Now()
	s.count(selector, h, true, 1)
	s.copies[selector] = h
	return known
}

func (s *Server) fail(selector xcap.Selector, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h, known := s.copies[selector]
	switch {
	case s.life.Err() != nil:
	case !known:
		s.complain("a document is unavailable", selector, err)
	case h.fault == "" && h.version != nil:
		s.complain("serving a stale copy", selector, err)
	}
	if known {
		s.count(selector, h, true, -1)
		h.fault = err.Error()
		s.count(selector, h, true, 1)
		s.copies[selector] = h
	}
}

// unvouched returns the count that a copy belongs to if its name may be made up, or else nil.
// A server may answer for any device, with the configuration that is everybody's.
func (s *Server) unvouched(selector xcap.Selector, h held) *int {
	switch {
	case selector.ID != "" && selector.User() == "" && selector.Group() == "":
		return &s.devices
	case h.version == nil:
		return &s.missing
	}
	return nil
}

func (s *Server) count(selector xcap.Selector, h held, known bool, sign int) {
	if n := s.unvouched(selector, h); known && n != nil {
		*n += sign
	}
	if known && h.version != nil {
		s.metrics.copies.Add(float64(sign))
		if h.fault != "" {
			s.metrics.stale.Add(float64(sign))
		}
	}
}

// notified fetches a document again, unless the copy has the ETag that a NOTIFY names.
func (s *Server) notified(selector xcap.Selector, etag string) {
	if !s.doubt(selector, etag) {
		return
	}
	fetched := s.refresh(selector)
	go func() { // that may have joined a fetch from before the change
		if <-fetched; s.doubt(selector, etag) {
			s.refresh(selector)
		}
	}()
}

// doubt reports whether there is a copy with another ETag, and if so has it polled for a while.
func (s *Server) doubt(selector xcap.Selector, etag string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	h, known := s.copies[selector]
	differs := known && (xcap.BareTag(h.etag) != xcap.BareTag(etag) || etag == "" && h.version != nil)
	if differs {
		h.doubtUntil = time.Now().Add(doubt)
		s.copies[selector] = h
	}
	return differs
}

// Follow keeps the copies fresh until the context of New ends.
func (s *Server) Follow() {
	defer s.fetcher.client.CloseIdleConnections()
	var subscribing sync.WaitGroup
	defer subscribing.Wait()
	if s.subscriber != nil {
		subscribing.Go(s.subscriber.run)
	}
	for {
		select {
		case <-time.After(s.fetcher.config.Poll):
		case <-s.life.Done():
			return
		}
		round := work.Parallel()
		for _, selector := range s.due(time.Now()) {
			round.Go(func() error { return (<-s.refresh(selector)).Err })
		}
		_ = round.Wait() // each failure has been noted with its document
	}
}

// due returns the documents to poll, and forgets the unvouched ones that nobody asks for. Any other
// is never forgotten: a user may stay signed on for days without a request, and must still be signed off.
func (s *Server) due(now time.Time) (selectors []xcap.Selector) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for selector, h := range s.copies {
		switch {
		case s.unvouched(selector, h) != nil && now.Sub(h.asked) > unvouchedMemory && selector.Kind != xcap.ServiceConfiguration:
			s.count(selector, h, true, -1)
			delete(s.copies, selector)
			s.subscriber.remove(selector)
		case h.fault != "" || now.Before(h.doubtUntil) || now.Sub(h.checked) > audit || !s.subscriber.covers(selector):
			selectors = append(selectors, selector)
		}
	}
	return selectors
}
