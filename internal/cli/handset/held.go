package handset

import (
	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

// Access is the sign-on settings of "mcptt client", for a handset that a person holds.
type Access struct{ options options }

// AddTo gives a command the flags.
func (a *Access) AddTo(cmd *cobra.Command) {
	a.options.addTo(cmd.Flags())
	cmd.Flags().Lookup("xcap-root").Usage = "`URL` of the documents, for the user's groups (default: the data folder's)"
}

// Held is a signed-on client that waits in the floor's queue, and follows the user's profile if it knows where that is.
type Held struct {
	*client.Client
	// Names expands bare names.
	Names up.Addresses
	// Keyed is set if the client has a KMS.
	Keyed bool
	// SignOff logs the user off, and prints a failure.
	SignOff func()
}

// SignOn signs a user on. groups, if there are any, replace the profile's implicit affiliations.
func (a *Access) SignOn(cmd *cobra.Command, user string, groups []string) (Held, error) {
	o := a.options
	if o.config.Queueing = true; o.config.XCAPRoot == "" && len(o.config.Servers) == 0 && !o.encrypt {
		o.config.XCAPRoot = o.localDocuments()
	}
	h, err := o.signOn(cmd, user, groups)
	if err != nil {
		return Held{}, err
	}
	return Held{h.Client, h.names, h.keyed, h.signOff}, nil
}

// localDocuments returns the XCAP root of the data folder's system. A token that SIP carries under TLS goes there under TLS too.
func (o *options) localDocuments() string {
	names := up.ReadAddresses(o.data)
	if o.tls || o.ca != "" {
		return "https://" + names.HTTPS + xcap.Root
	}
	return "http://" + names.HTTP + xcap.Root
}
