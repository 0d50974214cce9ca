package console

import (
	"net"
	"net/http"
	"time"
)

// maxCookie leaves room for the name within the 4096 bytes that browsers keep.
const maxCookie = 4000

// cookie is one of the console's cookies. No script can read any of them.
type cookie struct {
	name, path string
	sameSite   http.SameSite
	// lifetime is zero for one that lasts until the browser closes.
	lifetime time.Duration
}

// accessCookie holds the token itself, so any replica accepts it, and none keeps anything.
func accessCookie() cookie { return cookie{"access", Root, http.SameSiteStrictMode, 0} }

// refreshCookie holds the provider's refresh token, in base64.
func refreshCookie() cookie { return cookie{"refresh", Root, http.SameSiteStrictMode, 0} }

// loginCookie must come back with the provider's redirect, which is from another site.
func loginCookie() cookie {
	return cookie{"login", callbackPath, http.SameSiteLaxMode, 10 * time.Minute}
}

// secure believes a proxy's word unchecked, since whoever forges it only spoils their own session.
func secure(r *http.Request) bool {
	return r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https"
}

// nameAt has the port, since a browser keeps one set of cookies for all the systems on a host.
func (c cookie) nameAt(r *http.Request) string {
	name := "mcptt-" + c.name
	if _, port, err := net.SplitHostPort(r.Host); err == nil {
		name += "-" + port
	}
	if secure(r) {
		return "__Secure-" + name
	}
	return name
}

func (c cookie) get(r *http.Request) string {
	if sent, err := r.Cookie(c.nameAt(r)); err == nil {
		return sent.Value
	}
	return ""
}

// set removes the cookie if the value is empty.
func (c cookie) set(w http.ResponseWriter, r *http.Request, value string) {
	age := int(c.lifetime.Seconds())
	if value == "" {
		age = -1
	}
	http.SetCookie(w, &http.Cookie{Name: c.nameAt(r), Value: value, Path: c.path, MaxAge: age, HttpOnly: true, Secure: secure(r), SameSite: c.sameSite})
}
