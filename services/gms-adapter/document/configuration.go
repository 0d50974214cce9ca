package document

import (
	"cmp"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/wire/xmltree"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// priorityNamespace is the token-nodot of RFC 4412 3.1: the value goes into a SIP header.
var priorityNamespace = regexp.MustCompile("^[a-z0-9!%*_+`'~-]{1,64}$")

// DefaultServiceConfiguration returns what holds without a service configuration.
func DefaultServiceConfiguration() *mcpttv1.ServiceConfiguration {
	return new(reader).serviceConfiguration(nil)
}

// lookup returns the one element at the end of a path, or nil.
type lookup func(path ...string) *xmltree.Element

// serviceConfiguration reads a <service-configuration-info> (TS 24.484 8.4).
func (r *reader) serviceConfiguration(root *xmltree.Element) *mcpttv1.ServiceConfiguration {
	onNetwork := func(path ...string) *xmltree.Element {
		return r.one(root, append([]string{"service-configuration-params", "on-network"}, path...)...)
	}
	return &mcpttv1.ServiceConfiguration{
		PriorityLevels:                r.number(onNetwork("num-levels-priority-hierarchy"), 4, 256, 256),
		FloorTimers:                   r.floorTimers(onNetwork),
		TransmitTimeLimit:             r.timer(onNetwork("transmit-time", "time-limit"), 30*time.Second),
		FloorQueueDepth:               r.number(onNetwork("floor-control-queue", "depth"), 0, math.MaxUint16, 10),
		EmergencyGroupTimeLimit:       r.optionalTimer(onNetwork("emergency-call", "group-time-limit")),
		EmergencyResourcePriority:     r.resourcePriority(onNetwork, "emergency-resource-priority", 15),
		ImminentPerilResourcePriority: r.resourcePriority(onNetwork, "imminent-peril-resource-priority", 8),
		NormalResourcePriority:        r.resourcePriority(onNetwork, "normal-resource-priority", 0),
		MaxSimultaneousAuthorizations: r.limit(onNetwork("max-simultaneous-authorizations"), 1),
		FunctionalAliases:             r.functionalAliases(find(root, "service-configuration-params", "on-network", "functional-alias-list", "functional-alias-entry")),
		ConfidentialityProtectionOff:  !r.boolean(onNetwork("signalling-protection", "confidentiality-protection"), true),
		IntegrityProtectionOff:        !r.boolean(onNetwork("signalling-protection", "integrity-protection"), true),
		PrivateCall: &mcpttv1.PrivateCallTimers{
			HangTime:                       r.timer(onNetwork("private-call", "hang-time"), 30*time.Second),
			MaxDurationWithFloorControl:    r.optionalTimer(onNetwork("private-call", "max-duration-with-floor-control")),
			MaxDurationWithoutFloorControl: r.optionalTimer(onNetwork("private-call", "max-duration-without-floor-control")),
			EmergencyTimeLimit:             r.optionalTimer(onNetwork("emergency-call", "private-cancel-timeout")),
		},
	}
}

func (r *reader) functionalAliases(entries []*xmltree.Element) []*mcpttv1.FunctionalAlias {
	var aliases []*mcpttv1.FunctionalAlias
	lines := make(map[string]int, len(entries))
	for _, e := range entries {
		name := r.one(e, "functional-alias")
		if name == nil {
			r.fail(e.Errorf("there is no <functional-alias>"))
			continue
		}
		id := r.userID(name, "", cmp.Or(name.Child("uri-entry"), name).Value())
		if line, repeated := lines[id]; repeated && id != "" {
			r.fail(e.Errorf("%s is already a functional alias, on line %d", id, line))
		}
		lines[id] = e.Line
		aliases = append(aliases, &mcpttv1.FunctionalAlias{
			Id:                         id,
			MaxSimultaneousActivations: r.limit(r.one(e, "max-simultaneous-activations"), 1),
			AllowTakeover:              r.boolean(r.one(e, "allow-takeover"), false),
			UserIds:                    r.userIDs(find(e, "mcptt-user-list", "entry")),
		})
	}
	return aliases
}

func (r *reader) floorTimers(onNetwork lookup) *mcpttv1.FloorTimers {
	one := func(name string) *xmltree.Element { return onNetwork("fc-timers-counters", name) }
	return &mcpttv1.FloorTimers{
		T1EndOfRtpMedia:    r.timer(one("T1-end-of-rtp-media"), 4*time.Second),
		T3StopTalkingGrace: r.duration(one("T3-stop-talking-grace"), 3*time.Second),
		T7FloorIdle:        r.timer(one("T7-floor-idle"), time.Second),
		T8FloorRevoke:      r.timer(one("T8-floor-revoke"), time.Second),
		T20FloorGranted:    r.timer(one("T20-floor-granted"), time.Second),
		T55Connect:         r.timer(one("T55-connect"), 2*time.Second),
		T56Disconnect:      r.timer(one("T56-disconnect"), 2*time.Second),
		C7FloorIdle:        r.number(one("C7-floor-idle"), 0, math.MaxUint16, 10),
		C20FloorGranted:    r.number(one("C20-floor-granted"), 0, math.MaxUint16, 3),
		C55Connect:         r.number(one("C55-connect"), 0, math.MaxUint16, 3),
		C56Disconnect:      r.number(one("C56-disconnect"), 0, math.MaxUint16, 3),
	}
}

func (r *reader) resourcePriority(onNetwork lookup, name string, absent uint32) *mcpttv1.ResourcePriority {
	namespace := "mcpttp"
	if e := onNetwork(name, "resource-priority-namespace"); e != nil {
		if namespace = strings.ToLower(e.Value()); !priorityNamespace.MatchString(namespace) {
			r.fail(e.Errorf("%.40q is not a namespace such as mcpttp", e.Value()))
		}
	}
	return &mcpttv1.ResourcePriority{
		Namespace: namespace,
		Priority:  r.number(onNetwork(name, "resource-priority-priority"), 0, 15, absent),
	}
}
