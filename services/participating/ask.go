package participating

import (
	"context"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// ask passes on a MESSAGE with which one user asks another for a service, or replies (10.1.4, 10.1.5, 11.1.5, 11.1.7).
func (s *Service) ask(ctx context.Context, r *request) error {
	const clause = "11.1.5.3.1"
	named, err := content.Callees(r.parts, false, clause)
	if err != nil {
		return err
	}
	profile, err := s.currentProfile(ctx, r.sender.user.id, clause)
	if err != nil {
		return err
	}
	if err := mayAsk(profile, r.info.RequestType, named[0]); err != nil {
		return err
	}
	if r.info.AboutGroup() {
		if r.group, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup); err != nil {
			return err
		}
	}
	to, err := s.controllingForUser(ctx, r.sender, clause)
	if err != nil {
		return err
	}
	r.info = r.info.Service()
	req := s.onBehalfOf(ctx, r, sipmsg.MESSAGE, to.psi, body.Parts{recipients.Part(named...)}).AddAcceptContact()
	s.toControlling(r, req, to, s.responseForClient)
	return nil
}

// mayAsk checks a request's right. A reply needs none.
func mayAsk(profile *mcpttv1.UserProfile, service mcinfo.RequestType, target ident.User) error {
	may := profile.GetPermissions()
	refuse := func(warning refusal.Warning, clause refusal.Clause, lacks string) error {
		return refusal.Warn(sipmsg.Forbidden, warning, clause, "the profile lacks "+lacks)
	}
	switch {
	case service == mcinfo.CallBackRequest && !may.GetCallBack():
		return refuse(refusal.NoCallBack, "11.1.5.3.1", "allow-request-private-call-call-back")
	case service == mcinfo.CallBackCancelRequest && !may.GetCancelCallBack():
		return refuse(refusal.NoCallBackCancel, "11.1.5.3.1", "allow-cancel-private-call-call-back")
	case service == mcinfo.GroupChangeRequest && !slices.Contains(profile.GetRemoteGroupSelectionList(), string(target)):
		return refuse(refusal.MayNotSelectGroup, "10.1.4.3.1", "the target in its RemoteGroupSelectionURIList")
	case service == mcinfo.RemoteGroupCallRequest && !may.GetRemoteGroupCall():
		return refuse(refusal.NoRemoteGroupCall, "10.1.5.3.1", "allow-request-remote-init-group-call")
	case service == mcinfo.RemotePrivateCallRequest && !may.GetRemotePrivateCall():
		return refuse(refusal.NoRemotePrivateCall, "11.1.7.3.1", "allow-request-remote-init-private-call")
	}
	return nil
}
