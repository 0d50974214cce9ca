package console

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/runtime/token/claims"
)

const (
	maxSignIn = 16 << 10
	// renewAhead keeps a token from expiring on its way to the API.
	renewAhead = 5 * time.Second
)

// session is what the page is told of who is signed in.
type session struct {
	SignedIn bool   `json:"signedIn"`
	Name     string `json:"name"`
	CanWrite bool   `json:"canWrite"`
	OIDC     bool   `json:"oidc"`
	Domain   string `json:"domain"`
}

func (s *server) signedOut() session { return session{OIDC: s.provider != nil, Domain: s.Domain} }

// sessionOf verifies a token. One that may not read would leave the page empty.
func (s *server) sessionOf(ctx context.Context, raw string) (session, error) {
	told := s.signedOut()
	switch bearer, err := s.Verifiers.Identify(ctx, raw); {
	case errors.Is(err, token.ErrIssuerUnavailable):
		s.Log.Warn("an admin token could not be checked", "error", err)
		return told, status.Error(codes.Unavailable, token.ErrIssuerUnavailable.Error())
	case err != nil:
		return told, status.Error(codes.Unauthenticated, err.Error())
	case !bearer.May(token.AdminRead):
		return told, status.Errorf(codes.PermissionDenied, "the access token lacks the scope %s", token.AdminRead)
	case len(raw) > maxCookie:
		return told, status.Errorf(codes.InvalidArgument, "the access token is over %d bytes, which a browser will not keep", maxCookie)
	default:
		set, _ := claims.Unverified(raw) // it has just been verified
		told.SignedIn, told.CanWrite = true, bearer.May(token.AdminWrite)
		told.Name = cmp.Or(set.Text("name"), set.Text("preferred_username"), string(bearer.User), bearer.Subject)
		return told, nil
	}
}

// tokenOf returns a request's access token, unverified.
func tokenOf(r *http.Request) (string, error) {
	raw := accessCookie().get(r)
	if raw == "" {
		return "", status.Error(codes.Unauthenticated, "nobody is signed in")
	}
	return raw, nil
}

// freshToken is tokenOf, but asks the provider for the next token if that has run out. Only showSession may use it: the page sends
// one of those at a time, whereas its other requests reach several replicas at once, which would each redeem the same refresh token.
func (s *server) freshToken(w http.ResponseWriter, r *http.Request) (string, error) {
	raw, err := tokenOf(r)
	if err != nil {
		return "", err
	}
	set, _ := claims.Unverified(raw) // sessionOf judges it
	refresh, _ := base64.RawURLEncoding.DecodeString(refreshCookie().get(r))
	if s.provider == nil || len(refresh) == 0 || time.Until(set.Expiry()) > renewAhead {
		return raw, nil
	}
	renewed, err := s.provider.renew(string(refresh))
	if err != nil {
		s.Log.Info("a console session was not renewed", "source", r.RemoteAddr, "error", status.Convert(err).Message())
		if status.Code(err) == codes.Unauthenticated {
			keep(w, r, "", "")
		}
		return "", err
	}
	keep(w, r, renewed.AccessToken, renewed.RefreshToken)
	return renewed.AccessToken, nil
}

// keep sets a session's cookies, or with empty tokens removes them.
func keep(w http.ResponseWriter, r *http.Request, access, refresh string) {
	accessCookie().set(w, r, access)
	if refresh = base64.RawURLEncoding.EncodeToString([]byte(refresh)); len(refresh) > maxCookie {
		refresh = "" // the session then ends with its access token
	}
	refreshCookie().set(w, r, refresh)
}

// open begins a session, if the access token is good for one.
func (s *server) open(w http.ResponseWriter, r *http.Request, access, refresh string) (session, error) {
	told, err := s.sessionOf(r.Context(), access)
	if err == nil {
		keep(w, r, access, refresh)
		s.Log.Info("console sign-in", "name", told.Name, "source", r.RemoteAddr, "write", told.CanWrite)
	}
	return told, err
}

func (s *server) showSession(w http.ResponseWriter, r *http.Request) {
	told := s.signedOut()
	raw, err := s.freshToken(w, r)
	if err == nil {
		told, err = s.sessionOf(r.Context(), raw)
	}
	if status.Code(err) == codes.Unavailable { // the session may be good
		fail(w, err)
		return
	}
	reply(w, http.StatusOK, lineOf(told))
}

func (s *server) signIn(w http.ResponseWriter, r *http.Request) {
	var request struct{ Token string }
	var told session
	body, err := readBody(w, r, maxSignIn)
	if err == nil && json.Unmarshal(body, &request) != nil { // the parser's words can quote the token
		err = status.Error(codes.InvalidArgument, `the body must be {"token": "TOKEN"}`)
	}
	if err == nil {
		told, err = s.open(w, r, strings.TrimSpace(request.Token), "")
	}
	if err != nil {
		fail(w, err)
		return
	}
	reply(w, http.StatusOK, lineOf(told))
}

func (s *server) signOut(w http.ResponseWriter, r *http.Request) {
	keep(w, r, "", "")
	reply(w, http.StatusOK, lineOf(s.signedOut()))
}
