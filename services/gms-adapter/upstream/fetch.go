package upstream

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mcptt/mcptt/internal/wire/xcap"
	"github.com/mcptt/mcptt/services/gms-adapter/document"
)

// tokenRetry keeps a wrong secret, or a server that refuses every token, from becoming a flood at the identity server.
const tokenRetry = time.Second

// fetcher is the HTTP side.
type fetcher struct {
	config Config
	client *http.Client

	// mu is held while a token is fetched, so that one request serves all.
	mu      sync.Mutex
	token   *oauth2.Token
	failure error
	asked   time.Time
}

func newFetcher(config Config) *fetcher {
	return &fetcher{config: config, client: &http.Client{
		Transport: &http.Transport{
			TLSClientConfig: &tls.Config{RootCAs: config.RootCAs}, ForceAttemptHTTP2: true, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute,
			HTTP2: &http.HTTP2Config{SendPingTimeout: config.Timeout, PingTimeout: config.Timeout},
		},
		// A redirect would take the token or the secret somewhere that nobody has configured.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// path returns where this server has a document.
func (f *fetcher) path(s xcap.Selector) string {
	switch path := s.Path(); {
	case s.Kind == xcap.Profile && s.Index == "" && f.config.ProfileName != "":
		return strings.TrimSuffix(path, xcap.ProfileName) + url.PathEscape(f.config.ProfileName)
	case s.Kind == xcap.ServiceConfiguration && f.config.Organisation != "":
		return strings.Replace(path, "/global/", "/global/"+url.PathEscape(f.config.Organisation)+"/", 1)
	default:
		return path
	}
}

// nameable reports whether an ID stays one step of the path at a server that decodes before it resolves, as nginx does.
func nameable(id string) bool {
	return id == "" || !strings.ContainsAny(id, `/\`) && strings.Trim(id, ".") != ""
}

// bearer returns an access token other than the refused one, or "" if none is configured.
func (f *fetcher) bearer(ctx context.Context, refused string) (string, error) {
	oauth := f.config.OAuth
	if oauth == nil {
		return "", nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if (!f.token.Valid() || f.token.AccessToken == refused) && time.Since(f.asked) >= tokenRetry {
		f.token, f.failure = f.newToken(ctx, oauth)
		f.asked = time.Now()
	}
	if f.failure != nil {
		return "", fmt.Errorf("getting an access token: %w", f.failure)
	}
	return f.token.AccessToken, nil
}

func (f *fetcher) newToken(ctx context.Context, oauth *OAuth) (*oauth2.Token, error) {
	secret, err := oauth.Secret()
	if err != nil {
		return nil, err
	}
	credentials := clientcredentials.Config{ClientID: oauth.ClientID, ClientSecret: secret, TokenURL: oauth.TokenURL, Scopes: oauth.Scopes}
	token, err := credentials.Token(context.WithValue(ctx, oauth2.HTTPClient, f.client))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // its text has the answer's body, which may repeat the secret
		return nil, fmt.Errorf("the identity server answered %d", refused.Response.StatusCode)
	}
	return token, err
}

// answer is a 200, 304 or 404.
type answer struct {
	status int
	data   []byte
	etag   string
	// young says that the ETag may come from a time in seconds, and so stay the same after a further write.
	young bool
}

func (f *fetcher) get(ctx context.Context, s xcap.Selector, etag string) (a answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, f.config.Timeout)
	defer cancel()
	var token string
	for range 2 { // a token can be revoked before it expires
		if token, err = f.bearer(ctx, token); err != nil {
			return a, err
		}
		if a, err = f.request(ctx, s, etag, token); err != nil || a.status != http.StatusUnauthorized || token == "" {
			break
		}
	}
	if err == nil && a.status != http.StatusOK && a.status != http.StatusNotFound && (a.status != http.StatusNotModified || etag == "") {
		err = fmt.Errorf("the server answered %d %s", a.status, http.StatusText(a.status))
	}
	return a, err
}

func (f *fetcher) request(ctx context.Context, s xcap.Selector, etag, token string) (a answer, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(f.config.Root, "/")+"/"+f.path(s), nil)
	if err != nil {
		return a, err
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	if etag != "" {
		req.Header.Set("If-None-Match", etag)
	}
	res, err := f.client.Do(req)
	if err != nil {
		return a, err
	}
	defer res.Body.Close()
	modified, undated := http.ParseTime(res.Header.Get("Last-Modified"))
	now, _ := http.ParseTime(res.Header.Get("Date")) // without one, no document is young
	a = answer{status: res.StatusCode, etag: res.Header.Get("ETag"), young: undated == nil && now.Sub(modified).Abs() <= time.Second}
	a.data, err = io.ReadAll(io.LimitReader(res.Body, document.MaxSize+1))
	return a, err
}

// versionOf reads what a server has sent for a selector. It is nil for a group of other services than MCPTT.
func versionOf(s xcap.Selector, data []byte) (version *document.Version, warnings []error, err error) {
	if version, err = document.ParseVersion(data); err != nil {
		return nil, nil, err
	}
	var fits bool
	switch s.Kind {
	case xcap.Group:
		if fits = version.Group(s.Group()) != nil; !fits && version.OtherServices(s.Group()) {
			return nil, version.Warnings, nil
		}
	case xcap.Profile:
		fits = version.Profile != nil && version.Profile.GetId() == s.ID
	case xcap.ServiceConfiguration:
		fits = version.ServiceConfiguration != nil
	default:
		ue := version.UEConfiguration // one that names no user is for everybody to read
		fits = ue != nil && ue.Selector.Kind == s.Kind && (ue.Selector.User() == "" || ue.Selector.User() == s.User())
	}
	if !fits {
		return nil, nil, errors.New("the server sent another document than the one asked for")
	}
	return version, version.Warnings, nil
}
