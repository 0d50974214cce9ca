package handset

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt/mcptt/client"
)

// replyTime allows for a call that rings before the reply is sent.
const replyTime = time.Minute

func askCommand(o *options) *cobra.Command {
	var urgency string
	var out output
	cmd := &cobra.Command{
		Use: "ask USER OTHER REQUEST [GROUP]", Short: "Send another user a request, and wait for the reply",
		Long: `Send another user a request, and wait for the reply. REQUEST is one of:
  call-back            ask to be called when OTHER has time
  cancel-call-back     take that back
  select-group GROUP   change OTHER's selected group
  group-call GROUP     have OTHER's client call the group
  private-call         have OTHER's client call USER`,
		Example: "  mcptt client ask ann ben call-back --urgency high\n  mcptt client ask dispatch ben private-call --output heard.awb",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 3 && len(args) != 4 {
				return fmt.Errorf("usage: %s", cmd.UseLine())
			}
			r, err := parseRequest(args[1:], urgency)
			if err != nil {
				return err
			}
			return o.ask(cmd, args[0], r, &out)
		},
	}
	cmd.Flags().StringVar(&urgency, "urgency", "", "`level` of a call-back: low, normal or high (default: normal)")
	out.addTo(cmd)
	return cmd
}

// parseRequest reads OTHER REQUEST [GROUP].
func parseRequest(args []string, urgency string) (client.Request, error) {
	service, known := map[string]client.Service{
		"call-back": client.CallBack, "cancel-call-back": client.CancelCallBack, "select-group": client.SelectGroup,
		"group-call": client.RemoteGroupCall, "private-call": client.RemotePrivateCall,
	}[args[1]]
	level, graded := map[string]client.Urgency{"low": client.LowUrgency, "": client.NormalUrgency, "normal": client.NormalUrgency, "high": client.HighUrgency}[urgency]
	r := client.Request{Service: service, User: args[0], Group: strings.Join(args[2:], ""), Urgency: level, Notify: true}
	switch aboutGroup := service == client.SelectGroup || service == client.RemoteGroupCall; {
	case !known:
		return r, fmt.Errorf("the request is call-back, cancel-call-back, select-group, group-call or private-call, not %q", args[1])
	case aboutGroup && r.Group == "":
		return r, fmt.Errorf("%s needs a group", args[1])
	case !aboutGroup && r.Group != "":
		return r, fmt.Errorf("%s takes no group", args[1])
	case !graded:
		return r, fmt.Errorf("--urgency is low, normal or high, not %q", urgency)
	case urgency != "" && service != client.CallBack:
		return r, errors.New("--urgency is for call-back")
	}
	return r, nil
}

// ask also stays for the call that it has asked for, if the user is in that.
func (o *options) ask(cmd *cobra.Command, user string, r client.Request, out *output) error {
	h, err := o.signOn(cmd, user, nil)
	if err != nil {
		return err
	}
	defer h.signOff()
	if r.User = h.names.Expand(r.User); r.Group != "" {
		r.Group = h.names.Expand(r.Group)
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), replyTime)
	defer cancel()
	if err := h.Ask(ctx, r); err != nil {
		return failureTo("ask "+r.User, err)
	}
	out.open(cmd.OutOrStdout())
	defer out.close()
	a := awaited{Request: r, invited: r.Service == client.RemotePrivateCall || r.Service == client.RemoteGroupCall && slices.Contains(h.Affiliations(), r.Group)}
	err = h.attend(ctx, out, func(event client.Event) bool { return a.see(event) || a.call != nil && a.replied })
	switch {
	case err != nil:
		return err
	case !a.replied:
		return fmt.Errorf("%s has the request, but has not replied", r.User)
	case !a.success:
		return fmt.Errorf("%s has not met the request", r.User)
	case a.call == nil || a.ended:
		return nil
	}
	return h.attend(cmd.Context(), out, a.see)
}

// awaited follows what a request brings about. The reply and the call come in either order.
type awaited struct {
	client.Request
	invited, replied, success, ended bool
	call                             *client.Call
}

// see reports whether nothing more is to come.
func (a *awaited) see(event client.Event) bool {
	switch e := event.(type) {
	case client.Replied:
		if e.Service == a.Service && strings.EqualFold(e.User, a.User) {
			a.replied, a.success = true, e.Success
		}
	case client.Connected:
		if a.invited && a.call == nil && strings.EqualFold(e.Call.Group(), a.Group) && (a.Group != "" || strings.EqualFold(e.Call.Peer(), a.User)) {
			a.call = e.Call
		}
	case client.Ended:
		a.ended = a.ended || e.Call == a.call
	}
	return a.replied && (!a.success || !a.invited || a.ended)
}
