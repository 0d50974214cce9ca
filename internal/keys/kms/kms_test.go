package kms

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
)

const ann, ben = "sip:ann@mc.example", "sip:ben/+%20&<@mc.example"

// trial is a KMS without sockets, so that time can be invented. A token is its user's URI after "of ".
type trial struct {
	http.Handler
	authority *mikeysakke.Authority
	down      atomic.Bool
}

func newTrial(t *testing.T, period time.Duration) *trial {
	t.Helper()
	authority, err := mikeysakke.NewAuthority("kms.mc.example", period)
	if err != nil {
		t.Fatal(err)
	}
	return &trial{authority: authority, Handler: NewServer(authority, func(_ context.Context, token string) (ident.User, error) {
		if user, ok := strings.CutPrefix(token, "of "); ok {
			return ident.User(user), nil
		}
		return "", errors.New("the access token has expired")
	}, nil)}
}

func (k *trial) RoundTrip(req *http.Request) (*http.Response, error) {
	if k.down.Load() {
		return nil, io.ErrUnexpectedEOF
	}
	w := httptest.NewRecorder()
	k.ServeHTTP(w, req.Clone(req.Context()))
	return w.Result(), nil
}

func (k *trial) keep(t *testing.T, url, token string) *Keeper {
	keeper := Keep(Config{URL: url, Token: func() (string, error) { return token, nil }, HTTP: &http.Client{Transport: k}})
	t.Cleanup(keeper.Close)
	return keeper
}

func TestUsersGetOnlyTheirOwnKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k := newTrial(t, time.Hour)
		now := k.authority.Certificate().PeriodAt(time.Now())
		at := func(hours time.Duration) string {
			return "/sip:ann%40mc.example/" + formatTime(time.Now().Add(hours*time.Hour))
		}
		for _, c := range []struct {
			name, path, authorization string
			status                    int
			period                    uint64
		}{
			{"own", "", "Bearer of " + ann, 200, now},
			{"named without a scheme", "/ann%40mc.example", "bearer of " + ann, 200, now},
			{"the next period", at(1), "Bearer of " + ann, 200, now + 1},
			{"the last period", at(-1), "Bearer of " + ann, 200, now - 1},
			{"further ahead", at(2), "Bearer of " + ann, 403, 0},
			{"further back", at(-2), "Bearer of " + ann, 403, 0},
			{"another's", at(0), "Bearer of " + ben, 403, 0},
			{"no time", "/ann%40mc.example/noon", "Bearer of " + ann, 400, 0},
			{"no token", "", "", 401, 0},
			{"a bad token", "", "Bearer old", 401, 0},
		} {
			req, w := httptest.NewRequestWithContext(t.Context(), http.MethodPost, kmsxml.PathKeyProv+c.path, nil), httptest.NewRecorder()
			req.Header.Set("Authorization", c.authorization)
			k.ServeHTTP(w, req)
			res, err := kmsxml.Parse(w.Body.Bytes())
			switch {
			case err != nil || w.Code != c.status:
				t.Errorf("%s: status %d, %v", c.name, w.Code, err)
			case c.status != 200 && (res.Error == nil || len(res.KeySets) > 0):
				t.Errorf("%s: %+v, want an error and no keys", c.name, res)
			case c.status == 200 && (len(res.KeySets) != 1 || res.KeySets[0].User != ann || res.KeySets[0].Period != c.period):
				t.Errorf("%s: %+v, want ann's keys for period %d", c.name, res.KeySets, c.period)
			}
		}
	})
}

func TestTimesOutlastTheEndOfTheNTPEra(t *testing.T) {
	now := time.Date(2036, 2, 7, 6, 0, 0, 0, time.UTC)
	for _, want := range []time.Time{now.Add(-time.Hour), now.Add(time.Hour)} {
		if got, err := parseTime(formatTime(want), now); err != nil || !got.Equal(want) {
			t.Errorf("got %v, %v, want %v", got, err, want)
		}
	}
	if got := formatTime(time.Unix(0, 0)); got != "83AA7E8000000000" {
		t.Errorf("1970 is %s", got)
	}
}

func TestPlan(t *testing.T) {
	const month = 30 * 24 * time.Hour
	c := newTrial(t, month).authority.Certificate()
	for _, row := range []struct {
		into, next time.Duration
		periods    []uint64
	}{
		{0, grace, []uint64{1500, 1499}},
		{grace, grace + recheck, []uint64{1500}},
		{month - lead - time.Second, month - lead, []uint64{1500}},
		{month - lead, month - lead + recheck, []uint64{1500, 1501}},
		{month - time.Second, month, []uint64{1500, 1501}},
	} {
		periods, next := plan(c, c.Start(1500).Add(row.into))
		if !slices.Equal(periods, row.periods) || next.Sub(c.Start(1500)) != row.next {
			t.Errorf("%s into the period: %v, again at %s; want %v, %s", row.into, periods, next.Sub(c.Start(1500)), row.periods, row.next)
		}
	}
}

func TestKeysFollowTheKeyPeriodEvenWhileTheKMSIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k := newTrial(t, time.Hour)
		a, b := k.keep(t, "https://kms.example/", "of "+ann), k.keep(t, "https://kms.example", "of "+ben)
		seal := func() []byte {
			t.Helper()
			if err := errors.Join(a.Wait(t.Context()), b.Wait(t.Context())); err != nil {
				t.Fatal(err)
			}
			message, err := mikeysakke.Seal(keys.New(keys.PCK), a.Ring().Current(time.Now()), ben, a.Ring().Certificates[0], time.Now(), mikeysakke.Options{})
			if err != nil {
				t.Fatal(err)
			}
			return message
		}
		open := func(message []byte) error {
			_, err := b.Ring().Open(message, keys.PCK, ann, nil, time.Now())
			return err
		}
		pass := func(d time.Duration) {
			time.Sleep(d) // invented time
			synctest.Wait()
		}
		pass(59 * time.Minute)
		before := seal()
		k.down.Store(true)
		pass(2 * time.Minute)
		if err := errors.Join(open(before), open(seal())); err != nil {
			t.Errorf("just after the change: %v", err)
		}
		pass(time.Hour)
		if err := a.Wait(t.Context()); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("a period later: %v, want the KMS's failure", err)
		}
		k.down.Store(false)
		pass(lastRetry)
		if err := open(seal()); err != nil {
			t.Errorf("with the KMS back: %v", err)
		}
		if err := open(before); !errors.Is(err, mikeysakke.ErrNoKeySet) {
			t.Errorf("keys of two periods ago are kept: %v", err)
		}
	})
}

func TestFailuresNameTheirCause(t *testing.T) {
	k := newTrial(t, time.Hour)
	for _, c := range []struct{ url, token, want string }{
		{"https://kms.example", "old", "the access token has expired"},
		{"http://kms.example", "of " + ann, "must be https"},
		{"kms.example", "of " + ann, "a URL such as"},
		{"https://kms.example/elsewhere", "of " + ann, "404"},
	} {
		if err := k.keep(t, c.url, c.token).Wait(t.Context()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want %q", c.url, err, c.want)
		}
	}
}
