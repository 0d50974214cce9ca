package kms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
)

const (
	// lead is how early the next period's keys are fetched, so that the change does not depend on the KMS being up.
	lead = 24 * time.Hour
	// grace is how long the last period's keys are kept, for messages from a clock that is behind.
	grace = 10 * time.Minute
	// recheck bounds how long a revoked or replaced certificate stays in use.
	recheck                = time.Hour
	firstRetry, lastRetry  = 250 * time.Millisecond, time.Minute
	fetchTime, maxResponse = 10 * time.Second, 1 << 20
)

// Config says whose keys to keep, and where they come from.
type Config struct {
	// URL is what stands before /keymanagement/.
	URL string
	// Token returns the access token for each request. It names the user.
	Token func() (string, error)
	// HTTP and Log are optional.
	HTTP *http.Client
	Log  *slog.Logger
}

// CheckURL refuses a URL at which the token and the keys would cross a network in the clear. It quotes nothing, since a URL can hold a password.
func CheckURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("the KMS must be named by a URL such as https://kms.example")
	}
	if addr, _ := netip.ParseAddr(u.Hostname()); u.Scheme == "http" && !addr.IsLoopback() && u.Hostname() != "localhost" {
		return errors.New("the KMS's URL must be https, unless it is on loopback")
	}
	return nil
}

// Keeper holds a user's keys across the changes of key period. It is safe for concurrent use.
type Keeper struct {
	config Config
	held   atomic.Pointer[held]
	// tried is closed after the first attempt, and done at the end.
	tried, done chan struct{}
	stop        context.CancelFunc
}

// held is the keys, and why the last attempt to renew them failed.
type held struct {
	ring mikeysakke.Ring
	err  error
}

// Keep fetches the keys, in the background and until Close.
func Keep(config Config) *Keeper {
	client := *cmp.Or(config.HTTP, http.DefaultClient)
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse } // it could lead off TLS
	config.HTTP, config.Log = &client, cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	ctx, stop := context.WithCancel(context.Background())
	k := &Keeper{config: config, tried: make(chan struct{}), done: make(chan struct{}), stop: stop}
	k.held.Store(&held{})
	go k.run(ctx)
	return k
}

// Ring returns what is held now. Its first certificate is that of the user's own KMS.
func (k *Keeper) Ring() mikeysakke.Ring { return k.held.Load().ring }

// Wait waits for the first attempt, and returns nil if there are keys for this period, or else the cause.
func (k *Keeper) Wait(ctx context.Context) error {
	select {
	case <-k.tried:
	case <-ctx.Done():
		return fmt.Errorf("the KMS has not answered: %w", ctx.Err())
	}
	if h := k.held.Load(); h.ring.Current(time.Now()) == nil {
		return fmt.Errorf("keys from the KMS: %w", cmp.Or(h.err, mikeysakke.ErrNoKeySet))
	}
	return nil
}

// Close stops fetching.
func (k *Keeper) Close() {
	k.stop()
	<-k.done
}

func (k *Keeper) run(ctx context.Context) {
	defer close(k.done)
	for retry, first := firstRetry, true; ; first = false {
		now := time.Now()
		ring, err := k.renew(ctx, k.Ring(), now)
		k.held.Store(&held{ring, err})
		if first {
			close(k.tried)
		}
		pause := retry
		if err == nil {
			_, next := plan(ring.Certificates[0], now)
			pause, retry = time.Until(next), firstRetry
		} else if retry = min(2*retry, lastRetry); ctx.Err() == nil {
			k.config.Log.Warn("keys cannot be fetched from the KMS", "error", err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// plan returns the periods whose keys are wanted, the current one first, and when to look again.
func plan(c *mikeysakke.Certificate, now time.Time) (periods []uint64, next time.Time) {
	current := c.PeriodAt(now)
	start, end := c.Start(current), c.Start(current+1)
	periods, next = []uint64{current}, now.Add(recheck)
	early, late := end.Add(-min(lead, end.Sub(start))), start.Add(grace)
	if !now.Before(early) {
		periods = append(periods, current+1)
	}
	if now.Before(late) && current > 0 {
		periods = append(periods, current-1)
	}
	for _, change := range []time.Time{early, late, end} {
		if change.After(now) && change.Before(next) {
			next = change
		}
	}
	return periods, next
}

// renew returns the best ring that it can, also with an error.
func (k *Keeper) renew(ctx context.Context, old mikeysakke.Ring, now time.Time) (mikeysakke.Ring, error) {
	certificates, user, err := k.certificates(ctx, old.Certificates)
	if err != nil {
		return old, err
	}
	ring, own := mikeysakke.Ring{Certificates: certificates}, certificates[0]
	periods, _ := plan(own, now)
	for _, period := range periods {
		if i := slices.IndexFunc(old.Sets, func(s *mikeysakke.KeySet) bool { return s.Issuer == own && s.Period == period }); i >= 0 {
			ring.Sets = append(ring.Sets, old.Sets[i])
			continue
		}
		path := kmsxml.PathKeyProv
		if period != periods[0] {
			path += "/" + url.PathEscape(user) + "/" + formatTime(own.Start(period))
		}
		if set, failed := k.keySet(ctx, path, own, period); failed == nil {
			ring.Sets = append(ring.Sets, set)
		} else if period >= periods[0] { // a KMS need not give out the past
			err = cmp.Or(err, failed)
		}
	}
	return ring, err
}

// certificates reuses those that have not changed, since they hold tables.
func (k *Keeper) certificates(ctx context.Context, old []*mikeysakke.Certificate) (all []*mikeysakke.Certificate, user string, err error) {
	own, err := k.post(ctx, kmsxml.PathInit)
	if err != nil {
		return nil, "", err
	} else if len(own.Certificates) == 0 {
		return nil, "", errors.New("the KMS sent no certificate")
	}
	documents := own.Certificates[:1]
	if cache, err := k.post(ctx, kmsxml.PathCertCache); err == nil {
		documents = append(documents, slices.DeleteFunc(cache.Certificates, func(c kmsxml.Certificate) bool { return c.KMS == documents[0].KMS })...)
	} else if len(old) > 0 { // the cache is optional, and what it last gave still holds
		for _, c := range old[1:] {
			documents = append(documents, c.Certificate)
		}
	}
	for i, document := range documents {
		if j := slices.IndexFunc(old, func(c *mikeysakke.Certificate) bool { return reflect.DeepEqual(c.Certificate, document) }); j >= 0 {
			all = append(all, old[j])
		} else if c, err := mikeysakke.NewCertificate(document); err == nil {
			all = append(all, c)
		} else if i == 0 {
			return nil, "", err
		} else {
			k.config.Log.Warn("another KMS's certificate is left out", "error", err)
		}
	}
	return all, own.User, nil
}

func (k *Keeper) keySet(ctx context.Context, path string, issuer *mikeysakke.Certificate, period uint64) (*mikeysakke.KeySet, error) {
	res, err := k.post(ctx, path)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(res.KeySets, func(s kmsxml.KeySet) bool { return s.Period == period && s.User == res.User })
	if i < 0 {
		return nil, fmt.Errorf("the KMS sent no keys for key period %d; its clock says %s", period, res.Time.Format(time.RFC3339))
	}
	set, err := mikeysakke.NewKeySet(issuer, res.KeySets[i])
	if err != nil {
		return nil, err
	}
	return set, set.Validate() // RFC 6508 6.1.2
}

func (k *Keeper) post(ctx context.Context, path string) (*kmsxml.Response, error) {
	token, err := k.config.Token()
	if err := cmp.Or(CheckURL(k.config.URL), err); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTime)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimRight(k.config.URL, "/")+path, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+strings.TrimSpace(token))
	req.Close = true // the next request may be an hour away
	res, err := k.config.HTTP.Do(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	text, err := io.ReadAll(io.LimitReader(res.Body, maxResponse))
	if err != nil {
		return nil, err
	}
	parsed, err := kmsxml.Parse(text)
	switch {
	case err == nil && parsed.Error != nil:
		return nil, parsed.Error
	case res.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("the KMS answers %s", res.Status)
	}
	return parsed, err
}
