package handset

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/command"
	"github.com/mcptt/mcptt/internal/wire/xcap"
)

func profileCommand(o *options) *cobra.Command {
	var follow bool
	cmd := &cobra.Command{
		Use: "profile USER", Short: "Show the user's profile and groups, as a handset fetches them", Args: command.Args(1),
		Example: "  mcptt client profile ann --follow",
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.config.XCAPRoot == "" && len(o.config.Servers) > 0 {
				return fmt.Errorf("--server needs --xcap-root, such as https://HOST%s", xcap.Root)
			} else if o.config.XCAPRoot == "" {
				o.config.XCAPRoot = o.localDocuments()
			}
			h, err := o.signOn(cmd, args[0], nil)
			if err != nil {
				return err
			}
			profile, err := h.Profile(cmd.Context())
			if err != nil || !follow {
				defer h.signOff()
				if err == nil {
					h.sayProfile(profile)
				}
				return err
			}
			defer h.follow(func(client.Event) {})()
			<-cmd.Context().Done()
			return nil
		},
	}
	cmd.Flags().BoolVar(&follow, "follow", false, "stay signed on, and show each change")
	return cmd
}

func (h *handset) sayProfile(profile client.Profile) {
	h.say("profile of %s%s, with %d groups", h.User(), optional(": ", profile.DisplayName), len(profile.Groups))
	for _, group := range profile.Groups {
		kind := "prearranged"
		if group.Chat {
			kind = "chat"
		}
		if group.Disabled {
			kind += ", disabled"
		}
		h.say("  %s%s (%s, %d members)", group.ID, optional(": ", group.DisplayName), kind, len(group.Members))
	}
}
