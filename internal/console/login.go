package console

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"strings"

	"golang.org/x/oauth2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const callbackPath = Root + "callback"

// attempt is the secrets of one sign-in at the provider. The browser keeps them, so any replica can finish it.
type attempt struct{ state, nonce, verifier string }

// redirectURL may trust Host, since the provider accepts only the URLs that are registered with it.
func redirectURL(r *http.Request) string {
	if secure(r) {
		return "https://" + r.Host + callbackPath
	}
	return "http://" + r.Host + callbackPath
}

// login begins the authorization code flow (OpenID Connect Core 3.1), with PKCE (RFC 7636).
func (s *server) login(w http.ResponseWriter, r *http.Request) {
	a := attempt{rand.Text(), rand.Text(), oauth2.GenerateVerifier()}
	url, err := s.provider.authorizationURL(a, redirectURL(r))
	if err != nil {
		s.failLogin(w, r, err)
		return
	}
	loginCookie().set(w, r, a.state+"."+a.nonce+"."+a.verifier)
	http.Redirect(w, r, url, http.StatusFound)
}

func (s *server) callback(w http.ResponseWriter, r *http.Request) {
	if err := s.finishLogin(w, r); err != nil {
		s.failLogin(w, r, err)
		return
	}
	http.Redirect(w, r, Root, http.StatusSeeOther)
}

func (s *server) finishLogin(w http.ResponseWriter, r *http.Request) error {
	query, kept := r.URL.Query(), strings.Split(loginCookie().get(r), ".")
	if len(kept) != 3 || subtle.ConstantTimeCompare([]byte(kept[0]), []byte(query.Get("state"))) != 1 {
		return status.Error(codes.PermissionDenied, "this browser did not begin this sign-in, or did so too long ago")
	}
	loginCookie().set(w, r, "")
	if query.Has("error") {
		return status.Errorf(codes.PermissionDenied, "the identity server answered %.60q", query.Get("error"))
	}
	tokens, err := s.provider.exchange(attempt{kept[0], kept[1], kept[2]}, redirectURL(r), query.Get("code"))
	if err == nil {
		_, err = s.open(w, r, tokens.AccessToken, tokens.RefreshToken)
	}
	return err
}

// failLogin answers in plain text, since a person reads it and not the page.
func (s *server) failLogin(w http.ResponseWriter, r *http.Request, err error) {
	told := status.Convert(err)
	s.Log.Info("console sign-in failed", "source", r.RemoteAddr, "error", told.Message())
	http.Error(w, "Sign-in failed: "+told.Message()+".\nOpen "+Root+" to try again.", httpStatusOf(told.Code()))
}
