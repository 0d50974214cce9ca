// Package kms is both ends of the key management server's interface (TS 33.180 annex D).
package kms

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcptt/mcptt/internal/keys/mikeysakke"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/kmsxml"
	"github.com/mcptt/mcptt/internal/wire/mikey"
)

// Root is the path below which a server is mounted.
const Root = "/keymanagement/"

// Verify returns the user of an access token.
type Verify func(ctx context.Context, token string) (ident.User, error)

type server struct {
	authority *mikeysakke.Authority
	verify    Verify
	requests  *prometheus.CounterVec
}

// NewServer returns a KMS that gives each user its own keys, for the current key period and the two beside it. metrics may be nil.
func NewServer(authority *mikeysakke.Authority, verify Verify, metrics prometheus.Registerer) http.Handler {
	s := &server{authority, verify, promauto.With(metrics).NewCounterVec(
		prometheus.CounterOpts{Name: "mcptt_kms_requests_total", Help: "Requests to the trial KMS."}, []string{"status"})}
	mux := http.NewServeMux()
	for path, kind := range map[string]kmsxml.Kind{
		kmsxml.PathInit: kmsxml.Init, kmsxml.PathCertCache: kmsxml.CertCache,
		kmsxml.PathKeyProv: kmsxml.KeyProv, kmsxml.PathKeyProv + "/{user}": kmsxml.KeyProv, kmsxml.PathKeyProv + "/{user}/{time}": kmsxml.KeyProv,
	} {
		mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) { s.serve(w, r, kind) })
	}
	return mux
}

func (s *server) serve(w http.ResponseWriter, r *http.Request, kind kmsxml.Kind) {
	res := &kmsxml.Response{KMS: s.authority.Certificate().KMS, Time: time.Now().Truncate(time.Second), RequestURL: "http://" + r.Host + r.URL.EscapedPath()}
	if r.TLS != nil {
		res.RequestURL = "https" + strings.TrimPrefix(res.RequestURL, "http")
	}
	status, err := s.answer(r, kind, res)
	if err == nil {
		status, res.Kind = http.StatusOK, kind
	} else {
		res.Error = &kmsxml.Error{Code: uint64(status), Message: err.Error()}
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="mcptt"`)
	}
	s.requests.WithLabelValues(strconv.Itoa(status)).Inc()
	w.Header().Set("Content-Type", "application/xml")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(res.Marshal()) // a client that has gone asks again
}

// answer fills in the response. The status goes with an error.
func (s *server) answer(r *http.Request, kind kmsxml.Kind, res *kmsxml.Response) (status int, err error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return http.StatusUnauthorized, errors.New("an access token is needed, in Authorization: Bearer")
	}
	user, err := s.verify(r.Context(), token)
	if err != nil {
		return http.StatusUnauthorized, err
	}
	res.User = string(user)
	certificate := s.authority.Certificate()
	if kind != kmsxml.KeyProv {
		res.Certificates = []kmsxml.Certificate{certificate.Certificate}
		return 0, nil
	}
	if named := r.PathValue("user"); named != "" && !names(named, user) {
		return http.StatusForbidden, fmt.Errorf("the token is that of %s, who gets nobody else's keys", user)
	}
	at, err := parseTime(r.PathValue("time"), res.Time)
	if err != nil {
		return http.StatusBadRequest, err
	}
	period, current := certificate.PeriodAt(at), certificate.PeriodAt(res.Time)
	if period > current+1 || period+1 < current {
		return http.StatusForbidden, errors.New("keys are given for the current key period and the two beside it")
	}
	set, err := s.authority.Issue(res.User, period)
	if err != nil {
		return http.StatusInternalServerError, err
	}
	res.KeySets = []kmsxml.KeySet{set.KeySet}
	return 0, nil
}

// names also takes a URI without its scheme, as the examples of annex D write it.
func names(uri string, user ident.User) bool {
	parsed, err := ident.ParseUser("sip:" + strings.TrimPrefix(uri, "sip:"))
	return uri == string(user) || err == nil && parsed == user
}

// formatTime writes a time as NTP does: seconds since 1900, which wrap in 2036, and a fraction.
func formatTime(t time.Time) string {
	return fmt.Sprintf("%08X00000000", uint32(t.Unix()+mikey.UnixEpoch))
}

// parseTime takes the era nearest to now, and now itself for no text.
func parseTime(text string, now time.Time) (time.Time, error) {
	if text == "" {
		return now, nil
	}
	if octets, err := hex.DecodeString(text); err != nil || len(octets) != 8 {
		return now, errors.New("the time must be an NTP timestamp in 16 hexadecimal digits")
	}
	seconds, _ := strconv.ParseUint(text[:8], 16, 32) // they are digits
	return now.Add(time.Duration(int32(uint32(seconds)-uint32(now.Unix()+mikey.UnixEpoch))) * time.Second), nil
}
