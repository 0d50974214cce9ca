package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/internal/wire/xcap"
	gmsadapter "github.com/mcptt/mcptt/services/gms-adapter"
	"github.com/mcptt/mcptt/services/gms-adapter/upstream"
)

// DocumentFolder returns the folder that --documents names.
func DocumentFolder(dir string) (fs.FS, error) {
	if _, err := os.ReadDir(dir); err != nil {
		return nil, fmt.Errorf("--documents: %w", err)
	}
	return os.DirFS(dir), nil
}

// GMSAdapter is the settings of the gms-adapter, but for its folder.
type GMSAdapter struct {
	// Tokens has no flags here, since "mcptt up" shares them with the participating function.
	Tokens
	KMS KMS
	// XCAPRoot is the URL that handsets are told.
	XCAPRoot string
	// GMKSecretFile has what the group keys are derived from.
	GMKSecretFile string

	gms, cms           upstream.Config
	common             upstream.Config
	oauth              upstream.OAuth
	caFile             string
	secret, secretFile string
}

// Flags adds the settings, and gives them their defaults.
func (g *GMSAdapter) Flags(flags *pflag.FlagSet) {
	flags.StringVar(&g.XCAPRoot, "xcap-root", "", "`URL` at which handsets reach /xcap-root/, as notifications name it (default: that of --http)")
	flags.StringVar(&g.GMKSecretFile, "gmk-secret", "", "`file` with the random text from which group keys are derived: the same on every gms-adapter, and given to no other service")
	flags.StringVar(&g.gms.Root, "gms", "", "`URL` of the XCAP root of a GMS, to read the groups from")
	flags.StringVar(&g.cms.Root, "cms", "", "`URL` of the XCAP root of a CMS, to read profiles and configurations from")
	flags.StringVar(&g.gms.Notifier, "gms-subscribe", "", "SIP `URI` at which to subscribe to the GMS's changes (default: poll)")
	flags.StringVar(&g.cms.Notifier, "cms-subscribe", "", "SIP `URI` at which to subscribe to the CMS's changes (default: poll)")
	flags.StringVar(&g.cms.ProfileName, "cms-profile-name", xcap.ProfileName, "`name` of a user's profile at the CMS, such as mcptt-user-profile-0.xml")
	flags.StringVar(&g.cms.Organisation, "cms-organisation", "", "`folder` below global/ in which the CMS has the service configuration")
	flags.StringVar(&g.common.Identity, "upstream-identity", "sip:gms-adapter@"+DefaultDomain, "SIP `URI` under which to subscribe")
	flags.StringVar(&g.caFile, "upstream-ca", "", "PEM `file` of the authorities for the GMS, CMS and token URL (default: the system's)")
	flags.DurationVar(&g.common.Timeout, "upstream-timeout", 5*time.Second, "longest wait for the GMS or CMS")
	flags.DurationVar(&g.common.Poll, "upstream-poll", time.Second, "pause between two polls of the documents that no subscription covers")
	flags.StringVar(&g.oauth.TokenURL, "upstream-token-url", "", "`URL` that gives access tokens for the GMS and CMS, by OAuth client credentials")
	flags.StringVar(&g.oauth.ClientID, "upstream-client-id", "", "OAuth client `ID`")
	flags.StringVar(&g.secret, "upstream-client-secret", "", "OAuth client `secret`; give it as MCPTT_UPSTREAM_CLIENT_SECRET, since anybody can read a command line")
	flags.StringVar(&g.secretFile, "upstream-client-secret-file", "", "`file` with the OAuth client secret, read for each token")
	flags.StringSliceVar(&g.oauth.Scopes, "upstream-scopes", nil, "OAuth `scopes` to ask for; another gms-adapter wants "+string(token.DocumentsRead))
}

// Check reports a setting that cannot work. folder says whether --documents is given.
func (g *GMSAdapter) Check(folder bool) error {
	if !folder && (g.gms.Root == "") != (g.cms.Root == "") {
		return errors.New("--gms and --cms need each other, or --documents for the other's documents")
	}
	_, err := g.config()
	return err
}

// checkURL quotes nothing, since a URL can hold a password.
func checkURL(flag, value string, carriesSecret bool) error {
	u, err := url.Parse(value)
	switch {
	case value == "":
		return nil
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil:
		return fmt.Errorf("--%s must be an http or https URL without a user or password", flag)
	}
	if addr, _ := netip.ParseAddr(u.Hostname()); carriesSecret && u.Scheme == "http" && !addr.IsLoopback() && u.Hostname() != "localhost" {
		return fmt.Errorf("--%s must be https, since a token or secret is sent there", flag)
	}
	return nil
}

func (g *GMSAdapter) config() (config gmsadapter.Config, err error) {
	common, secured := g.common, g.oauth.TokenURL != ""
	if err := cmp.Or(checkURL("xcap-root", g.XCAPRoot, false), checkURL("gms", g.gms.Root, secured), checkURL("cms", g.cms.Root, secured),
		checkURL("upstream-token-url", g.oauth.TokenURL, true)); err != nil {
		return config, err
	}
	if common.Timeout <= 0 || common.Poll <= 0 {
		return config, errors.New("--upstream-timeout and --upstream-poll must be above 0")
	}
	if _, err := sipmsg.ParseURI(common.Identity); err != nil {
		return config, fmt.Errorf("--upstream-identity: %w", err)
	}
	if common.OAuth, err = g.credentials(); err != nil {
		return config, err
	}
	if common.RootCAs, err = readAuthorities("upstream-ca", g.caFile); err != nil {
		return config, err
	}
	if config.GMKSecret, err = readGMKSecret(g.GMKSecretFile); err != nil {
		return config, err
	}
	var badGMS, badCMS error
	config.GMS, badGMS = upstreamServer("gms", g.gms, common)
	config.CMS, badCMS = upstreamServer("cms", g.cms, common)
	return config, cmp.Or(badGMS, badCMS)
}

func upstreamServer(flag string, own, common upstream.Config) (*upstream.Config, error) {
	if uri, err := sipmsg.ParseURI(own.Notifier); own.Notifier != "" && (err != nil || uri.Scheme != "sip" || own.Root == "") {
		return nil, fmt.Errorf("--%s-subscribe must be a URI such as sip:%[1]s@HOST:PORT, and needs --%[1]s", flag)
	} else if own.Root == "" {
		return nil, nil
	}
	common.Root, common.Notifier, common.ProfileName, common.Organisation = own.Root, own.Notifier, own.ProfileName, own.Organisation
	return &common, nil
}

func (g *GMSAdapter) credentials() (*upstream.OAuth, error) {
	oauth := g.oauth
	if oauth.TokenURL+oauth.ClientID+g.secret+g.secretFile == "" {
		return nil, nil
	} else if oauth.TokenURL == "" || oauth.ClientID == "" || (g.secret == "") == (g.secretFile == "") {
		return nil, errors.New("OAuth needs --upstream-token-url, --upstream-client-id, and one of --upstream-client-secret-file and MCPTT_UPSTREAM_CLIENT_SECRET")
	}
	oauth.Secret = func() (string, error) {
		if g.secret != "" {
			return g.secret, nil
		}
		text, err := os.ReadFile(g.secretFile)
		if failed, ok := errors.AsType[*fs.PathError](err); ok { // the secret itself may have been given for the name
			return "", fmt.Errorf("--upstream-client-secret-file: %w", failed.Err)
		}
		return strings.TrimSpace(string(text)), err
	}
	_, err := oauth.Secret()
	return &oauth, err
}

// StartGMSAdapter adds the documents to the gRPC and HTTP servers. Without an issuer, no token is good for XCAP.
func (h *Host) StartGMSAdapter(ctx context.Context, g GMSAdapter, folder fs.FS) error {
	config, err := g.config()
	if err != nil {
		return err
	}
	if g.Issuer != "" || g.JWKSFile != "" || g.Audience != "" {
		verifier, err := g.Verifier()
		if err != nil {
			return err
		}
		config.Verifiers = token.Verifiers{verifier}
	}
	config.Documents, config.Bus, config.XCAPRoot = folder, h.Bus, cmp.Or(g.XCAPRoot, "http://"+h.httpAddress+xcap.Root)
	config.Log, config.Metrics = h.scope("gms-adapter")
	if config.Keys, err = h.keep(ctx, "gms-adapter", g.KMS); err != nil {
		return err
	}
	service, err := gmsadapter.New(config)
	if err != nil {
		return err
	}
	h.OnClose(service.Close)
	service.Register(h.GRPC)
	h.HTTP.Handle(xcap.Root, service.XCAP())
	return nil
}
