package gmsadapter

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// xcapServer serves the documents to handsets and to other gms-adapters, for reading only (RFC 4825).
type xcapServer struct {
	library   library
	verifiers token.Verifiers
	log       *slog.Logger
	metrics   *metrics
}

// statusWriter notes the status that http.ServeContent chooses.
type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

func (x *xcapServer) ServeHTTP(plain http.ResponseWriter, r *http.Request) {
	w := &statusWriter{plain, http.StatusOK}
	w.Header().Set("Cache-Control", "private, no-cache")
	if status, err := x.serve(w, r); err != nil {
		x.log.Debug("XCAP request refused", "status", status, "source", r.RemoteAddr, "reason", err)
		if status == http.StatusServiceUnavailable { // the cause names servers that are not the handset's business
			w.Header().Set("Retry-After", "5")
			err = errors.New("the document cannot be served now")
		}
		http.Error(w, err.Error(), status)
	}
	x.metrics.xcap.WithLabelValues(strconv.Itoa(w.status)).Inc()
}

// serve returns a status only with an error.
func (x *xcapServer) serve(w http.ResponseWriter, r *http.Request) (status int, err error) {
	user, status, err := x.authenticate(w, r)
	if err != nil {
		return status, err
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		return http.StatusMethodNotAllowed, errors.New("the documents can only be read")
	}
	selector, err := xcap.ParseSelector(strings.TrimPrefix(r.URL.EscapedPath(), xcap.Root))
	if err != nil {
		return http.StatusNotFound, err
	}
	found, err := x.library.read(r.Context(), user, selector)
	switch {
	case errors.Is(err, errForbidden):
		return http.StatusForbidden, err
	case err != nil:
		return http.StatusServiceUnavailable, err
	case found == nil:
		return http.StatusNotFound, errors.New("there is no such document")
	}
	text, err := found.text()
	if err != nil {
		return http.StatusInternalServerError, err
	}
	w.Header().Set("Content-Type", selector.Kind.MediaType())
	etag := strconv.Quote(found.tag)
	if found.weak {
		etag = "W/" + etag
	}
	w.Header().Set("ETag", etag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(text))
	return 0, nil
}

// authenticate follows RFC 6750 3.
func (x *xcapServer) authenticate(w http.ResponseWriter, r *http.Request) (user ident.User, status int, err error) {
	scheme, raw, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		w.Header().Set("WWW-Authenticate", `Bearer realm="mcptt"`)
		return "", http.StatusUnauthorized, errors.New("an access token is needed, in Authorization: Bearer")
	}
	bearer, err := x.verifiers.Identify(r.Context(), raw)
	if errors.Is(err, token.ErrIssuerUnavailable) {
		return "", http.StatusServiceUnavailable, err
	} else if err != nil {
		w.Header().Set("WWW-Authenticate", `Bearer realm="mcptt", error="invalid_token"`)
		return "", http.StatusUnauthorized, err
	}
	user, err = bearer.DocumentReader()
	return user, http.StatusForbidden, err
}
