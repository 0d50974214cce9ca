// Package crowd runs a benchmark's clients: in this process, or in workers where they are many or must be held still.
package crowd

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/bench/figures"
	"github.com/mcptt/mcptt/internal/cli/bench/target"
	"github.com/mcptt/mcptt/internal/speech"
)

const (
	// atOnce is how many clients sign on or off at the same time, where that is not what is measured.
	atOnce = 64
	// Straggle is how long frames may take to arrive after the last was sent, before they count as lost.
	Straggle = 2 * time.Second
	// patience bounds any one request. It outlasts a SIP transaction.
	patience = 40 * time.Second
)

// Member is a client whose events are counted.
type Member struct {
	*client.Client
	call  atomic.Pointer[client.Call]
	heard atomic.Int64
	// entering is when a late entry was due, in Unix nanoseconds, until its first frame.
	entering atomic.Int64
	// latecomer misses frames on purpose, so its own are not counted.
	latecomer atomic.Bool
}

// Current returns the call that the member is in, or nil.
func (m *Member) Current() *client.Call { return m.call.Load() }

// Heard returns how many frames the member has had.
func (m *Member) Heard() int { return int(m.heard.Load()) }

// Timings is the delays that clients have seen. The first four are those of TS 22.179 6.15.
type Timings struct{ Access, EndToEnd, MouthToEar, LateEntry, SignOn, Connect figures.Delays }

// Take moves everything from others into these.
func (t *Timings) Take(from *Timings) {
	t.Access.Take(&from.Access)
	t.EndToEnd.Take(&from.EndToEnd)
	t.MouthToEar.Take(&from.MouthToEar)
	t.LateEntry.Take(&from.LateEntry)
	t.SignOn.Take(&from.SignOn)
	t.Connect.Take(&from.Connect)
}

// Tally counts events since the members signed on.
type Tally struct{ Connected, Ended, Heard int }

// Hall is the members in one process.
type Hall struct {
	Members []*Member
	Timings Timings

	connected, ended, heard atomic.Int64
	// placed is when the call that members wait for was due, in Unix nanoseconds.
	placed atomic.Int64
}

// Logins is who signs on, and where.
type Logins struct {
	Access target.Access
	Tokens []string
	// Due, if set, is when all sign on at once. A failure is then counted, and is no error.
	Due time.Time
	// Local, if set, is the clients' address.
	Local netip.Addr
}

func clientConfig(a target.Access) (client.Config, error) {
	config := client.Config{Domain: a.Domain, KMS: a.KMS, XCAPRoot: a.XCAPRoot}
	if a.KMS == "" {
		return config, nil
	}
	trust := &tls.Config{MinVersion: tls.VersionTLS12}
	if a.CAFile != "" {
		pem, err := os.ReadFile(a.CAFile)
		if trust.RootCAs = x509.NewCertPool(); err != nil || !trust.RootCAs.AppendCertsFromPEM(pem) {
			return config, errors.Join(fmt.Errorf("%s gives no certificate", a.CAFile), err)
		}
	}
	config.TLS = trust
	config.HTTPClient = &http.Client{Transport: &http.Transport{TLSClientConfig: trust.Clone(), MaxConnsPerHost: atOnce, MaxIdleConnsPerHost: atOnce}}
	return config, nil
}

// SignOn adds members in the order of their tokens, and spreads them over the servers.
func (h *Hall) SignOn(ctx context.Context, l Logins) error {
	shared, err := clientConfig(l.Access)
	if err != nil {
		return err
	}
	members := make([]*Member, len(l.Tokens))
	signOns, ctx := errgroup.WithContext(ctx)
	if l.Due.IsZero() {
		signOns.SetLimit(atOnce)
	}
	for n, token := range l.Tokens {
		signOns.Go(func() error {
			config := shared
			config.LocalAddr = l.Local
			config.Token, config.Servers = token, []string{l.Access.Servers[n%len(l.Access.Servers)]}
			Until(ctx, l.Due)
			c, err := client.SignOn(ctx, config)
			if err == nil {
				members[n] = &Member{Client: c}
				go h.listen(members[n])
			}
			if l.Due.IsZero() {
				return err
			}
			h.Timings.SignOn.Record(l.Due, err)
			return nil
		})
	}
	err = signOns.Wait()
	h.Members = append(h.Members, slices.DeleteFunc(members, func(m *Member) bool { return m == nil })...)
	return err
}

func (h *Hall) listen(m *Member) {
	for event := range m.Events() {
		switch e := event.(type) {
		case client.Connected:
			if due := h.placed.Load(); due != 0 {
				h.Timings.Connect.Add(time.Since(time.Unix(0, due)))
			}
			m.call.Store(e.Call)
			h.connected.Add(1)
		case client.Ended:
			if m.call.CompareAndSwap(e.Call, nil) {
				h.ended.Add(1)
			}
		case client.Voice:
			h.hear(m, e.Frame)
		}
	}
}

func (h *Hall) hear(m *Member, frame client.Frame) {
	if !m.latecomer.Load() && len(frame) > stampSize {
		h.Timings.MouthToEar.Add(time.Since(time.Unix(0, int64(binary.BigEndian.Uint64(frame[1:])))))
		h.heard.Add(1)
	} else if due := m.entering.Swap(0); due != 0 {
		h.Timings.LateEntry.Add(time.Since(time.Unix(0, due)))
	}
	m.heard.Add(1)
}

const stampSize = 8

// voice makes frames whose first speech bits are the time at which they were due. That survives repacking and encryption.
type voice client.Frame

func newVoice() voice { return voice(slices.Clone(speech.Call()[0])) }

// at returns a frame that is valid until the next.
func (v voice) at(due time.Time) client.Frame {
	binary.BigEndian.PutUint64(v[1:], uint64(due.UnixNano()))
	return client.Frame(v)
}

// Tally returns the counts so far.
func (h *Hall) Tally() Tally {
	return Tally{int(h.connected.Load()), int(h.ended.Load()), int(h.heard.Load())}
}

// Each does something for every member, several at a time, and returns the first error.
func Each(ctx context.Context, members []*Member, do func(context.Context, *Member) error) error {
	var all errgroup.Group
	all.SetLimit(atOnce)
	for _, m := range members {
		all.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, patience)
			defer cancel()
			return do(ctx, m)
		})
	}
	return all.Wait()
}

// PreEstablish gives a member a pre-established session.
func PreEstablish(ctx context.Context, m *Member) error {
	_, err := m.PreEstablish(ctx, client.SessionOptions{})
	return err
}

// HangUp takes a member out of its call, if it is in one.
func HangUp(ctx context.Context, m *Member) error {
	if call := m.Current(); call != nil {
		return call.Hangup(ctx)
	}
	return nil
}

// Leave signs everybody off, and waits so long for the server.
func (h *Hall) Leave(wait time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	_ = Each(ctx, h.Members, func(ctx context.Context, m *Member) error { return m.Close(ctx) }) // a registration runs out by itself
}

func (h *Hall) addresses() (all []netip.AddrPort) {
	for _, m := range h.Members {
		if call := m.Current(); call != nil {
			all = append(all, call.SpeechAddr())
		}
	}
	return all
}

// Until waits for a moment, and reports whether ctx still lives.
func Until(ctx context.Context, due time.Time) bool {
	if wait := time.Until(due); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// Await looks at a condition at intervals until it holds, and reports whether it did within the limit.
func Await(ctx context.Context, limit, interval time.Duration, holds func() bool) bool {
	for end := time.Now().Add(limit); !holds(); {
		if time.Now().After(end) || !Until(ctx, time.Now().Add(interval)) {
			return false
		}
	}
	return true
}
