package controlling

import (
	"cmp"
	"context"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// relayRequest passes on a MESSAGE with which one user asks another for a service, or replies (10.1.4, 10.1.5, 11.1.5, 11.1.7).
func (s *Service) relayRequest(ctx context.Context, r *request, parts body.Parts) error {
	named, err := content.Callees(parts, false, "11.1.5.4")
	if err != nil {
		return err
	}
	info := r.info.Service()
	if info.CallingUser, info.RequestURI = r.user, string(named[0]); r.info.AboutGroup() {
		if info.CallingGroup, err = content.Identity("mcptt-request-uri", r.info.RequestURI, ident.ParseGroup); err != nil {
			return err
		}
		r.groupID = info.CallingGroup
	}
	addresses, err := s.addressesOf(ctx, named[0], "")
	if err != nil {
		return err
	}
	last := addresses[len(addresses)-1]
	if r.info.AboutGroup() && info.RequestType != "" {
		if info.AffiliationRequired, err = s.checkTarget(ctx, r, last); err != nil {
			return err
		}
	}
	psi, endpoint := s.config.Identities.Controlling, s.config.Link.SIP
	if !info.RequestType.Commands() { // what a client would act on goes to one, and news to all
		for _, to := range addresses[:len(addresses)-1] {
			focus.Tell(endpoint, psi, to, info.CallingGroup, info, nil)
		}
	}
	s.metrics.requests.WithLabelValues(cmp.Or(string(info.RequestType), string(info.ResponseType))).Inc()
	s.config.Log.Info("request passed on", "user", string(r.user), "to", string(named[0]), "type", cmp.Or(string(info.RequestType), string(info.ResponseType)))
	focus.Pass(endpoint, r.tx, psi, last, info)
	return nil
}

// checkTarget refuses a request about a group that its target cannot use, and says whether the target has to affiliate first.
func (s *Service) checkTarget(ctx context.Context, r *request, target focus.Address) (mcinfo.Flag, error) {
	r.group, r.groupErr = s.group(ctx, r.groupID)
	if err := r.pass([]step{{"10.1.4.4", hasGroupDocument}, {"6.3.5.2", groupIsEnabled}, {"6.3.5.2", groupTakesCalls}}); err != nil {
		return mcinfo.Absent, err
	}
	if r.group.Member(target.User) == nil {
		return mcinfo.Absent, refusal.Warn(sipmsg.Forbidden, refusal.NotAffiliated, "10.1.4.4", "the target is not in the group document's list")
	}
	record, err := s.users.Get(ctx, target.User)
	if err != nil {
		return mcinfo.Absent, focus.StoreDown(err)
	}
	if c := users.Client(record, target.Client); c != nil && users.Affiliated(c, r.groupID, r.received) {
		return mcinfo.Absent, nil
	}
	return mcinfo.True, nil
}
