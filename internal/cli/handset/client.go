package handset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/printable"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/runtime/token"
	"github.com/mcptt/mcptt/internal/runtime/token/claims"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

const (
	signOnTime  = 10 * time.Second
	signOffTime = 2 * time.Second
)

// options is the settings that every client command has.
type options struct {
	data           string
	config         client.Config
	preEstablished bool
	tls            bool
	ca             string
	encrypt        bool
}

func (o *options) addTo(flags *pflag.FlagSet) {
	up.DataFlag(flags, &o.data, "`folder` of \"mcptt up\", which gives the server's address and signs a token")
	flags.StringSliceVar(&o.config.Servers, "server", nil, "`host:port` of the participating function; of several, the first that answers (default: from the data folder)")
	flags.StringVar(&o.config.Token, "token", "", "the user's access token (default: one signed with the data folder's key)")
	flags.StringVar(&o.config.Domain, "domain", "", "the system's domain (default: from the data folder, or with --server the user's)")
	flags.StringVar(&o.config.XCAPRoot, "xcap-root", "", "`URL` of the documents, to show the user's profile and groups whenever they change")
	flags.StringVar(&o.config.KMS, "kms", "", "`URL` of the key management server, to encrypt calls end to end; group calls need --xcap-root too")
	flags.StringVar(&o.config.KMSToken, "kms-token", "", "an access token for the KMS alone (default: --token)")
	flags.BoolVar(&o.encrypt, "encrypt", false, "encrypt calls end to end, with the data folder's KMS and documents unless --kms and --xcap-root say otherwise")
	flags.BoolVar(&o.config.TCP, "tcp", false, "use TCP for SIP")
	flags.BoolVar(&o.tls, "tls", false, "use TLS for SIP, and trust the data folder's authority, or without one the system's")
	flags.StringVar(&o.ca, "ca", "", "use TLS for SIP, and trust the authorities in this PEM `file`")
}

func (o *options) addPreEstablished(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.preEstablished, "pre-established", false, "set up a pre-established session first, and use it for calls")
}

// ClientCommand is "mcptt client".
func ClientCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use: "client", Short: "Listen, call, or send an alert or a request as a user",
		Long: "Listen, call, or send an alert or a request as a user. Users and groups are URIs, or bare names in the system's domain.\nEvents go to standard error, so that audio can go through a pipe.",
	}
	o.addTo(cmd.PersistentFlags())
	cmd.AddCommand(listenCommand(&o), talkCommand(&o), callCommand(&o), ambientCommand(&o), askCommand(&o), alertCommand(&o), cancelCommand(&o), regroupCommand(&o), profileCommand(&o))
	return cmd
}

// handset is a signed-on client that reports to a terminal.
type handset struct {
	*client.Client
	names up.Addresses
	log   io.Writer
	turns turns
	// keyed is set if the client has a KMS, and quiet if it follows its documents only for their keys.
	keyed, quiet bool
}

func (o *options) signOn(cmd *cobra.Command, name string, groups []string) (*handset, error) {
	h, config := &handset{names: up.ReadAddresses(o.data), log: cmd.ErrOrStderr()}, o.config
	h.turns.passed = map[*client.Call]latch{}
	if err := o.complete(&config, &h.names, name); err != nil {
		return nil, err
	}
	if err := o.secure(&config, h.names); err != nil {
		return nil, err
	}
	if err := o.findKeys(&config, h.names); err != nil {
		return nil, err
	}
	h.keyed, h.quiet = config.KMS != "", o.config.XCAPRoot == ""
	ctx, cancel := context.WithTimeout(cmd.Context(), signOnTime)
	defer cancel()
	var err error
	if h.Client, err = client.SignOn(ctx, config); err != nil {
		return nil, err
	}
	if len(groups) > 0 {
		err = h.Affiliate(ctx, h.expand(groups)...)
	}
	if err == nil && o.preEstablished {
		_, err = h.PreEstablish(ctx, client.SessionOptions{})
		err = failureTo("set up a pre-established session", err)
	}
	if err != nil {
		h.signOff()
		return nil, err
	}
	h.say("signed on as %s, affiliated to %s", h.User(), groupList(h.Affiliations()))
	return h, nil
}

func (h *handset) expand(names []string) (uris []string) {
	for _, name := range names {
		uris = append(uris, h.names.Expand(name))
	}
	return uris
}

// complete fills in what the command line leaves to the data folder or the token.
func (o *options) complete(config *client.Config, names *up.Addresses, name string) error {
	subject, _ := claims.Subject(strings.TrimSpace(config.Token)) // signing on reports a bad token
	if len(config.Servers) == 0 {
		config.Servers = names.Servers()
	} else if domain := subject.Domain(); domain != "" {
		names.Domain = domain
	}
	if config.Domain != "" {
		names.Domain = config.Domain
	}
	config.Domain = names.Domain
	user, err := ident.ParseUser(names.Expand(name))
	switch {
	case err != nil:
		return err
	case subject != "" && subject != user:
		return fmt.Errorf("the token is for %s, not %s", subject, user)
	case config.Token != "":
		return nil
	}
	issuer, err := token.LoadIssuer(o.data)
	if err != nil {
		return fmt.Errorf("give --token, or the --data folder of a running \"mcptt up\": %w", err)
	}
	config.Token, err = issuer.Issue(user, defaultLifetime)
	return err
}

// findKeys applies --encrypt.
func (o *options) findKeys(config *client.Config, names up.Addresses) error {
	switch {
	case !o.encrypt:
	case len(o.config.Servers) > 0 && (config.KMS == "" || config.XCAPRoot == ""):
		return errors.New("with --server, --encrypt needs --kms and --xcap-root")
	case config.KMS == "" && names.HTTPS == "":
		return errors.New(`--encrypt needs --kms, or the --data folder of a running "mcptt up"`)
	default:
		config.KMS, config.XCAPRoot = cmp.Or(config.KMS, "https://"+names.HTTPS), cmp.Or(config.XCAPRoot, "https://"+names.HTTPS+xcap.Root)
		if o.config.KMS == "" || o.config.XCAPRoot == "" {
			_, err := o.trust(config)
			return err
		}
	}
	return nil
}

func (h *handset) signOff() {
	ctx, cancel := context.WithTimeout(context.Background(), signOffTime)
	defer cancel()
	if err := h.Close(ctx); err != nil {
		h.say("could not log off: %v", err)
	}
}

// say prints one line. What the network sent cannot move the cursor or begin another.
func (h *handset) say(format string, args ...any) {
	fmt.Fprintln(h.log, time.Now().Format("15:04:05.000"), printable.Line(fmt.Sprintf(format, args...)))
}

func groupList(groups []string) string {
	if len(groups) == 0 {
		return "no group"
	}
	return strings.Join(slices.Sorted(slices.Values(groups)), ", ")
}
